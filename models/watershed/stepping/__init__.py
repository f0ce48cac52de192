"""How stores move through time, and the derivatives of a run."""
