"""The centralised steady-state problem, solved by sequential quadratic programming."""
