"""A scenario's controller on a real plant."""
