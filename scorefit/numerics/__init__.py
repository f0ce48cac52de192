"""Special functions, quadrature, root finding and kernels that know nothing of forecasts."""
