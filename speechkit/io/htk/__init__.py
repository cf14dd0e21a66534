"""HTK's parameter files and label files."""
