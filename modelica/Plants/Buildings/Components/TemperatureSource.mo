within Plants.Buildings.Components;
model TemperatureSource "Prescribed temperature"
  input Units.Temperature T "Temperature held";
  Interfaces.HeatPort port "Where the temperature holds";
equation
  port.T = T;
end TemperatureSource;
