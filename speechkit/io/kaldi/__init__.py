"""Kaldi's matrices, compression, transforms and warp tables."""
