within Plants.Units;
type HeatCapacityKWh = Real(final unit = "kW.h/K") "Heat capacity in kilowatt hours per kelvin";
