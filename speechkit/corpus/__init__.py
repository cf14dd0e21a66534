"""Data directories, importers and the synthesiser."""
