"""Ensemble model output statistics."""
