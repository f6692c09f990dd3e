within Plants.Streams.BaseClasses;
partial model CarriesX "One end of the link between units 1 and 3"
  parameter Units.MassFlow x_best "Flow of x that costs this unit least";
  parameter Units.Time tau_x = 5 "Lag of x";
  Signals.RealInput x_set(final unit = "kg/s", start = 3, nominal = 1) "Set-point of x"
    annotation(Placement(transformation(extent = {{-120, 50}, {-100, 70}})));
  Signals.RealOutput x(final unit = "kg/s", start = 3, nominal = 1) "Stream x"
    annotation(Placement(transformation(extent = {{100, 50}, {120, 70}})));
equation
  tau_x*der(x) = x_set - x;
initial equation
  der(x) = 0;
  annotation(
    Icon(graphics = {
      Line(points = {{-80, 60}, {60, 60}}),
      Polygon(points = {{80, 60}, {56, 70}, {56, 50}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid)}));
end CarriesX;
