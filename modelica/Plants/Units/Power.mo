within Plants.Units;
type Power = Real(final unit = "W", nominal = 1000) "Power or heat flow";
