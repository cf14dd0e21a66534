"""Portable work on a Dask cluster. Only a tool that is given `--scheduler` imports any of it."""
