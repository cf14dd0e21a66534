"""Flat start, re-estimation and tree building."""
