"""Streamflow forecasts from the present state of a basin."""
