"""Tools for working on scorefit. They are not installed."""
