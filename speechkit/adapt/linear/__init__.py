"""Linear transforms of features or means: fMLLR, fSMAPLR and MLLR."""
