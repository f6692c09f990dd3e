within Plants.Units;
type StandardLitreFlow = Real(final unit = "sL/min") "Gas flow in standard litres a minute";
