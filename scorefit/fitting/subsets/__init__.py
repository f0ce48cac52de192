"""Fits to parts of a table: by station, on rolling windows, and for cross-validation."""
