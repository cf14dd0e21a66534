"""One module for each public corpus. Each has `read(folder) -> Corpus`."""
