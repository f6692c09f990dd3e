"""Control and estimation mathematics on NumPy arrays."""
