"""What stands between an architecture and a rig whose sensors and actuators fail."""
