"""A recogniser for a user's own speech: training it, and its file."""
