"""Checks and conversions of forecasts, observations, times and options."""
