within Plants.Examples.Components;
block Sunshine "Irradiance as half a sine from 6:00 to 18:00, with midnight at time 0"
  parameter Units.Irradiance peak "Irradiance at noon";
  constant Real turn(unit = "rad/s") = 6.283185307179586/86400 "One turn a day";
  Signals.RealOutput y(final unit = "W/m2") "Signal"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
equation
  y = peak*noEvent(max(-cos(turn*time), 0));
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Ellipse(extent = {{-55, -55}, {55, 55}}, fillColor = {250, 200, 60},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Sunshine;
