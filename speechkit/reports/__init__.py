"""What people read: HTML pages, plots, tables and summaries."""
