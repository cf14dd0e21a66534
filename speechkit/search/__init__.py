"""Graphs, alignment and beam search."""
