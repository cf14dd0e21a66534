"""Error rates, their intervals, and paired tests."""
