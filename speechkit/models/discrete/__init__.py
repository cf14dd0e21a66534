"""Codebooks, and HMMs with discrete output distributions."""
