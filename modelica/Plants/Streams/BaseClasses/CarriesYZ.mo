within Plants.Streams.BaseClasses;
partial model CarriesYZ "One end of the link between units 1 and 2"
  parameter Units.MassFlow y_best "Flow of y that costs this unit least";
  parameter Units.MassFlow z_best "Flow of z that costs this unit least";
  parameter Units.Time tau_y = 5 "Lag of y";
  parameter Units.Time tau_z = 8 "Lag of z";
  input Units.MassFlow y_set(start = 3, nominal = 1) "Set-point of y";
  input Units.MassFlow z_set(start = 3, nominal = 1) "Set-point of z";
  output Units.MassFlow y(start = 3, nominal = 1) "Stream y";
  output Units.MassFlow z(start = 3, nominal = 1) "Stream z";
equation
  tau_y*der(y) = y_set - y;
  tau_z*der(z) = z_set - z;
initial equation
  der(y) = 0;
  der(z) = 0;
end CarriesYZ;
