within Plants.Utilities.Interfaces;
partial model PartialWaterHeater "Inputs and outputs of a water heater"
  input Units.PowerKW Q_pump(start = 350, nominal = 100) "Duty of the heat pump";
  input Units.PowerKW Q_burner(start = 130, nominal = 100) "Duty of the burner, net of stack loss";
  input Units.MassFlow draw(start = 1, nominal = 1) "Hot water drawn";
  output Units.Celsius T_warm(start = 45) "Temperature of the warm water";
  output Units.Celsius T_hot(start = 76) "Temperature of the hot water";
  output Units.Celsius T_flue(start = 167, nominal = 100) "Temperature of the boiler's flue";
  output Units.PowerKW gas(nominal = 100) "Fuel gas burnt";
  output Units.PowerKW power(nominal = 100) "Electric power drawn";
end PartialWaterHeater;
