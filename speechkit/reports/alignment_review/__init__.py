"""report.html, where people check an alignment and listen to it: the page, its data, and its scripts."""
