within Plants.Signals;
connector RealOutput = output Real "Signal that a model gives"
  annotation(
    Icon(graphics = {
      Polygon(points = {{-100, 100}, {100, 0}, {-100, -100}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid)}),
    Diagram(graphics = {
      Polygon(points = {{-100, 100}, {100, 0}, {-100, -100}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-200, 110}, {200, 190}}, textString = "%name")}));
