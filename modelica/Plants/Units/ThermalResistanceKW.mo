within Plants.Units;
type ThermalResistanceKW = Real(final unit = "K/kW") "Thermal resistance in kelvin per kilowatt";
