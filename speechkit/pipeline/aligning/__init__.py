"""The steps of aligning recordings to transcripts as people type them."""
