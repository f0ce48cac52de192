"""Comparisons with other tools, and the measurements that the guides quote."""
