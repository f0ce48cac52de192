"""Skill for extremes, and flood frequency."""
