within Plants.Units;
type Time = Real(final unit = "s") "Time";
