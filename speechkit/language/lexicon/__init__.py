"""Pronouncing dictionaries, and pronunciations from spelling."""
