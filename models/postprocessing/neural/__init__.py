"""Distributional regression by a network."""
