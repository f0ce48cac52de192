"""Correct any post-processing model from its recent errors."""
