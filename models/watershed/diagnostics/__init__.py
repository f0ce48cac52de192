"""Signatures and curves of a hydrograph, and losses made from them."""
