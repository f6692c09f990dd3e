within Plants.Units;
type Volume = Real(final unit = "m3", nominal = 1e-3) "Volume";
