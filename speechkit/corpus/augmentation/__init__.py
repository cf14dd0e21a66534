"""Noise, reverberation and tempo, and data directories made with them."""
