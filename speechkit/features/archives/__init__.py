"""Whole archives of features: computing, reading, normalising, rewriting, cutting and copying them."""
