"""Building search graphs from transcripts, n-gram models and word lists."""
