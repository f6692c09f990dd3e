"""One process for each unit, which talks to its neighbours or to a coordinator over MQTT."""
