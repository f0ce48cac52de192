"""Verification against observations that are in error."""
