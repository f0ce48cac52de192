"""A picture of each kind of result. `scorefit.verification` exports them."""
