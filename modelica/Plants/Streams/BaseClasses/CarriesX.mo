within Plants.Streams.BaseClasses;
partial model CarriesX "One end of the link between units 1 and 3"
  parameter Units.MassFlow x_best "Flow of x that costs this unit least";
  parameter Units.Time tau_x = 5 "Lag of x";
  input Units.MassFlow x_set(start = 3, nominal = 1) "Set-point of x";
  output Units.MassFlow x(start = 3, nominal = 1) "Stream x";
equation
  tau_x*der(x) = x_set - x;
initial equation
  der(x) = 0;
end CarriesX;
