within Plants.Units;
type LitreFlow = Real(final unit = "L/min") "Volume flow in litres a minute";
