"""One file for each control architecture: its law, its gains and its tuning rule."""
