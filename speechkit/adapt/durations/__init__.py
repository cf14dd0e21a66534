"""Adapting duration models to a speaking rate."""
