within Plants.Units;
type HeatCapacity = Real(final unit = "J/K", nominal = 1e6) "Heat capacity";
