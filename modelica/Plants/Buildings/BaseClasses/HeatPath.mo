within Plants.Buildings.BaseClasses;
partial model HeatPath "Path that carries heat between two ports and stores none"
  Interfaces.HeatPort port_a "Upstream port"
    annotation(Placement(transformation(extent = {{-110, -10}, {-90, 10}})));
  Interfaces.HeatPort port_b "Downstream port"
    annotation(Placement(transformation(extent = {{90, -10}, {110, 10}})));
  Units.TemperatureDifference dT "Temperature drop from a to b";
  Units.Power Q_flow "Heat flow from a to b";
equation
  dT = port_a.T - port_b.T;
  port_a.Q_flow = Q_flow;
  port_b.Q_flow = -Q_flow;
  annotation(
    Icon(graphics = {
      Line(points = {{-90, 0}, {90, 0}}, color = {191, 0, 0}),
      Rectangle(extent = {{-60, -25}, {60, 25}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 55}, {150, 90}}, textString = "%name")}));
end HeatPath;
