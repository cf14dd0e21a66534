"""Timed labels: CTM, Praat's TextGrids, and subtitles."""
