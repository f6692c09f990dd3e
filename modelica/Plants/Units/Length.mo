within Plants.Units;
type Length = Real(final unit = "m") "Length";
