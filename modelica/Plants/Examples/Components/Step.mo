within Plants.Examples.Components;
block Step "Signal that changes once"
  parameter Real before "Value until the step";
  parameter Real after "Value from the step on";
  parameter Units.Time at "Time of the step";
  Signals.RealOutput y "Signal"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
equation
  y = if time < at then before else after;
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Line(points = {{-80, -60}, {0, -60}, {0, 60}, {80, 60}}),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Step;
