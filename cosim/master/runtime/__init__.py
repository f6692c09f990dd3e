"""One sample: plants, sensors, estimation and control."""
