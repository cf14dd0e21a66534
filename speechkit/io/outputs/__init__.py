"""What an output may replace, and how two writers of one pair of files take turns."""
