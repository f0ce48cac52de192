"""Distributional regression with formulas."""
