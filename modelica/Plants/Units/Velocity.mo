within Plants.Units;
type Velocity = Real(final unit = "m/s") "Velocity";
