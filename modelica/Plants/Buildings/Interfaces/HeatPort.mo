within Plants.Buildings.Interfaces;
connector HeatPort "Point through which heat flows"
  Units.Temperature T(start = 293.15) "Temperature";
  flow Units.Power Q_flow "Heat flow into the component";
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}, fillColor = {191, 0, 0},
        fillPattern = FillPattern.Solid)}));
end HeatPort;
