"""Error rates, significance, tables and reports."""
