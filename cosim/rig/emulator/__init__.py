"""A scenario's plants behind a server on 127.0.0.1, with the logic that a real rig must have."""
