"""Searching for the gains of least mean cost that pass a validation, with margins."""
