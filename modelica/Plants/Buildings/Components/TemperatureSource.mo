within Plants.Buildings.Components;
model TemperatureSource "Prescribed temperature"
  input Units.Temperature T "Temperature held";
  Interfaces.HeatPort port "Where the temperature holds"
    annotation(Placement(transformation(extent = {{90, -10}, {110, 10}})));
equation
  port.T = T;
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Text(extent = {{-60, -60}, {60, 60}}, textString = "T"),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end TemperatureSource;
