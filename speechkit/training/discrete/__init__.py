"""Training codebooks and discrete HMMs."""
