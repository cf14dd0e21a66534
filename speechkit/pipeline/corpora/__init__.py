"""Importing, synthesising and validating corpora: the jobs that join `corpus` with a lexicon."""
