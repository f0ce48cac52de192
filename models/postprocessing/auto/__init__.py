"""Choose and combine models."""
