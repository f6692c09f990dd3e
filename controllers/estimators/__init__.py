"""From a unit's readings to its steady-state gradients."""
