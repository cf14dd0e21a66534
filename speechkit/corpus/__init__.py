"""Data directories, folders of recordings, importers, augmentation and the synthesiser."""
