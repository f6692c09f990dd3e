within Plants.Units;
type Pressure = Real(final unit = "Pa", nominal = 1e5) "Absolute pressure";
