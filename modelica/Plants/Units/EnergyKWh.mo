within Plants.Units;
type EnergyKWh = Real(final unit = "kW.h", nominal = 100) "Energy in kilowatt hours";
