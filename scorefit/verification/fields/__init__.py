"""The verification of whole fields: neighbourhoods, regions, and all figures in one pass."""
