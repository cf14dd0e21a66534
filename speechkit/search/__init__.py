"""Alignment and decoding. Of a model, search knows only its HMMs and its scorer."""
