within Plants.Units;
type MassFlow = Real(final unit = "kg/s", nominal = 0.1) "Mass flow";
