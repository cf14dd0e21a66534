"""One module for each tool. Its docstring is the tool's line in `speechkit --help`."""
