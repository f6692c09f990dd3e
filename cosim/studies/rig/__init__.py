"""Taking a validated controller to a rig's tags, and reading back what it did there."""
