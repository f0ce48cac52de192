"""Whether one forecast is better than another."""
