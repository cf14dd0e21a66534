"""Whole jobs, each one function that a tool and the Python interface can share."""
