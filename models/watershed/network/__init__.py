"""Sub-basins that are joined by rivers."""
