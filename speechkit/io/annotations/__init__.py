"""Timed labels: CTM and Praat's TextGrids."""
