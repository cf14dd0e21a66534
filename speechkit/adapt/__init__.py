"""Transforms: how they are estimated, stored and applied."""
