within Plants.Units;
type Mass = Real(final unit = "kg") "Mass";
