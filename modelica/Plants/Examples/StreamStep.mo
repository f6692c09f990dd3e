within Plants.Examples;
model StreamStep "A unit's stream is sent to the flow that costs it least"
  Components.Step setPoint(before = 3, after = 6, at = 10) "Set-point in kg/s"
    annotation(Placement(transformation(extent = {{-70, 2}, {-50, 22}})));
  Streams.Unit3 unit3 "Unit with one stream"
    annotation(Placement(transformation(extent = {{20, -20}, {60, 20}})));
equation
  connect(setPoint.y, unit3.x_set)
    annotation(Line(points = {{-49, 12}, {18, 12}}, color = {0, 0, 127}));
  annotation(
    experiment(StopTime = 60, Interval = 0.1, Tolerance = 1e-7),
    Documentation(info = "<html>
<p>Plot <code>unit3.x</code> and the cost <code>unit3.J</code>, which falls from 9 towards 0.</p>
</html>"));
end StreamStep;
