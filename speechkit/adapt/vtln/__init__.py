"""Vocal tract length normalisation (VTLN), as a linear transform or by a grid of warps."""
