"""Isotonic distributional regression on one forecast."""
