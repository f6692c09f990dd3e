"""From a scenario to wired groups of units: names, units of measure and connections."""
