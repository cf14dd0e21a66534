"""Placing the boundaries of an alignment more finely than its frames do."""
