within Plants.Units;
type Ratio = Real(final unit = "1") "Dimensionless number";
