"""Search over the scores of a CTC network."""
