"""Flexible alignment: of a recording of any length, to a transcript that may leave out or add words."""
