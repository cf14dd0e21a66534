"""Inner loops compiled by numba, and the cache that keeps their machine code."""
