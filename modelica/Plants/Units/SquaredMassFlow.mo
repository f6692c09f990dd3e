within Plants.Units;
type SquaredMassFlow = Real(final unit = "kg2/s2") "Square of a mass flow";
