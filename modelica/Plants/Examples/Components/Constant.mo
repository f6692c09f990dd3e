within Plants.Examples.Components;
block Constant "Signal that keeps its value"
  parameter Real value "Value of the signal";
  Signals.RealOutput y "Signal"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
equation
  y = value;
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Text(extent = {{-90, -30}, {90, 30}}, textString = "%value"),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Constant;
