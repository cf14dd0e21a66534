"""Acoustic models that other toolkits trained."""
