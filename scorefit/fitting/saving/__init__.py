"""Results as JSON files that hold no code."""
