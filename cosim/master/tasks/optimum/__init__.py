"""The steady optimum of the true plants, along a scenario's signals. It serves scoring only."""
