"""HMMs, tying trees, densities and alignments."""
