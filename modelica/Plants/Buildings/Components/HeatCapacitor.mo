within Plants.Buildings.Components;
model HeatCapacitor "Body at one temperature, initially at rest"
  parameter Units.HeatCapacity C "Heat capacity";
  Interfaces.HeatPort port "Surface of the body"
    annotation(Placement(transformation(extent = {{-10, -110}, {10, -90}})));
  Units.Temperature T(start = 293.15, stateSelect = StateSelect.always) "Temperature";
equation
  port.T = T;
  C*der(T) = port.Q_flow;
initial equation
  der(T) = 0;
  annotation(
    Icon(graphics = {
      Ellipse(extent = {{-90, -90}, {90, 90}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end HeatCapacitor;
