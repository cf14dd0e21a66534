"""Transforms that fit a recogniser to a speaker."""
