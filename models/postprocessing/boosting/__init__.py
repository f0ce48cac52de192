"""Boosted trees for any score."""
