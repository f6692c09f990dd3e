within Plants.Streams.BaseClasses;
partial model CarriesYZ "One end of the link between units 1 and 2"
  parameter Units.MassFlow y_best "Flow of y that costs this unit least";
  parameter Units.MassFlow z_best "Flow of z that costs this unit least";
  parameter Units.Time tau_y = 5 "Lag of y";
  parameter Units.Time tau_z = 8 "Lag of z";
  Signals.RealInput y_set(final unit = "kg/s", start = 3, nominal = 1) "Set-point of y"
    annotation(Placement(transformation(extent = {{-120, 10}, {-100, 30}})));
  Signals.RealInput z_set(final unit = "kg/s", start = 3, nominal = 1) "Set-point of z"
    annotation(Placement(transformation(extent = {{-120, -30}, {-100, -10}})));
  Signals.RealOutput y(final unit = "kg/s", start = 3, nominal = 1) "Stream y"
    annotation(Placement(transformation(extent = {{100, 10}, {120, 30}})));
  Signals.RealOutput z(final unit = "kg/s", start = 3, nominal = 1) "Stream z"
    annotation(Placement(transformation(extent = {{100, -30}, {120, -10}})));
equation
  tau_y*der(y) = y_set - y;
  tau_z*der(z) = z_set - z;
initial equation
  der(y) = 0;
  der(z) = 0;
  annotation(
    Icon(graphics = {
      Line(points = {{-80, 20}, {60, 20}}),
      Polygon(points = {{80, 20}, {56, 30}, {56, 10}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid),
      Line(points = {{-80, -20}, {60, -20}}),
      Polygon(points = {{80, -20}, {56, -10}, {56, -30}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid)}));
end CarriesYZ;
