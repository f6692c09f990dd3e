within Plants.Units;
type Irradiance = Real(final unit = "W/m2", nominal = 100) "Solar power per area";
