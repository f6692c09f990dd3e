within Plants.Units;
type PressureDifference = Real(final unit = "Pa", nominal = 1000) "Pressure difference";
