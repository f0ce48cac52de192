"""The ready-made runoff models, and the snow routine in front of them."""
