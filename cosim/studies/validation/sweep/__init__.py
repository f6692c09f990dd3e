"""Every single fault of a sensor or an actuator, tried in turn on the nominal plant."""
