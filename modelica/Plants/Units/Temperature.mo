within Plants.Units;
type Temperature = Real(final unit = "K", nominal = 300) "Absolute temperature";
