within Plants.Units;
type PowerKW = Real(final unit = "kW") "Power or heat flow in kilowatts";
