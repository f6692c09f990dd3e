within Plants.Units;
type Mass = Real(final unit = "kg", min = 0) "Mass";
