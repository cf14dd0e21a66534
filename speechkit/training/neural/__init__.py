"""Training neural networks, in PyTorch."""
