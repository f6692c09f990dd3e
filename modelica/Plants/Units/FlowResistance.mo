within Plants.Units;
type FlowResistance = Real(final unit = "1/m4", nominal = 1e8) "Pressure drop per density and squared volume flow";
