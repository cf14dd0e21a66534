"""Timed labels: CTM, Praat's TextGrids, ELAN files, subtitles, and other transcripts with times."""
