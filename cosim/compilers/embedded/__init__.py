"""The embedded compiler: Python flattens, CasADi sorts and differentiates, and C does the rest."""
