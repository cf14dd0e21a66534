"""Grapheme-to-phoneme models, which guess the pronunciations that a lexicon lacks."""
