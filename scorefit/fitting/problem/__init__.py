"""From a model and its data to a loss of coordinates, for many problems at once."""
