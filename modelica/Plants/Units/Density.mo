within Plants.Units;
type Density = Real(final unit = "kg/m3") "Density";
