within Plants.Units;
type ThermalResistance = Real(final unit = "K/W", nominal = 1e-3) "Thermal resistance";
