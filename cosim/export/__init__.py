"""A deployment as C and as an FMU, traced from the Python that `deploy` runs."""
