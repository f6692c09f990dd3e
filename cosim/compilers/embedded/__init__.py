"""The embedded compiler: rumoca flattens, CasADi sorts and differentiates, and C does the rest."""
