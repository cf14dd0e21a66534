"""Recognising audio as it comes."""
