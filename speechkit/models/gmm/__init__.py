"""Gaussian mixtures, and the GMM-HMM."""
