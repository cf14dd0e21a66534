"""Feature enhancement in noise: SPLICE and Eigen-SPLICE."""
