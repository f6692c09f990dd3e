within Plants.Signals;
connector RealInput = input Real "Signal that a model receives"
  annotation(
    Icon(graphics = {
      Polygon(points = {{-100, 100}, {100, 0}, {-100, -100}}, fillColor = {0, 0, 127},
        fillPattern = FillPattern.Solid)}),
    Diagram(graphics = {
      Polygon(points = {{-100, 100}, {100, 0}, {-100, -100}}, fillColor = {0, 0, 127},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-200, 110}, {200, 190}}, textString = "%name")}));
