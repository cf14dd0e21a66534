"""Flat start, tree building and re-estimation."""
