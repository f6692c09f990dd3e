"""What the architectures' tuning rules share: SIMC, frequency checks and linear models."""
