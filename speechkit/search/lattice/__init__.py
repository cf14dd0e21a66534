"""Word lattices: making, storing and searching them."""
