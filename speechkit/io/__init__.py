"""Archives, pipes, audio and text files."""
