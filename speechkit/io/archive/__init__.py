"""Archives: streams of keyed arrays, in HDF5 files, in pipes and in foreign tables."""
