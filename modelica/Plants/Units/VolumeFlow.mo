within Plants.Units;
type VolumeFlow = Real(final unit = "m3/s", nominal = 1e-4) "Volume flow";
