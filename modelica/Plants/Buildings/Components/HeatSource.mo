within Plants.Buildings.Components;
model HeatSource "Prescribed heat flow"
  input Units.Power Q_flow "Heat delivered";
  Interfaces.HeatPort port "Where the heat goes"
    annotation(Placement(transformation(extent = {{90, -10}, {110, 10}})));
equation
  port.Q_flow = -Q_flow;
  annotation(
    Icon(graphics = {
      Polygon(points = {{-80, 20}, {20, 20}, {20, 50}, {90, 0}, {20, -50}, {20, -20}, {-80, -20}}, fillColor = {191, 0, 0},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end HeatSource;
