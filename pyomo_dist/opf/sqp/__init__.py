"""`refine`: sequential quadratic programming in the devices, on exact power flows."""
