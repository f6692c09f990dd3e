within Plants.Units;
type TemperatureDifference = Real(final unit = "K") "Temperature difference";
