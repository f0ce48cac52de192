"""Mathematics only: special functions, quadrature, roots, sorted sums and domains."""
