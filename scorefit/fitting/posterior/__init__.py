"""Sampling from the posterior of any model."""
