"""Phones, tying trees, HMMs and their densities."""
