"""Whether forecasts are calibrated and sharp."""
