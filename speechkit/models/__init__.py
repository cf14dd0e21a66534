"""Acoustic models: phones, topologies, tying trees, and the scorers of their states."""
