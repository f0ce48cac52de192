"""One model for many basins, whose parameters a network gives from their attributes."""
