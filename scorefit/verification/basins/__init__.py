"""Skill in each of many basins."""
