"""Front ends, normalisation, deltas, splicing, and the history that records them."""
