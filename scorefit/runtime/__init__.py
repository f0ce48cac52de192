"""Running on JAX: compiling, precision, devices, threads, users' arrays and atomic files."""
