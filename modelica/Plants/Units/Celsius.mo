within Plants.Units;
type Celsius = Real(final unit = "degC", nominal = 10) "Temperature on the Celsius scale";
