within Plants.GasLift.Interfaces;
partial model PartialWell "Inputs and outputs of a well"
  Signals.RealInput Qg_set(final unit = "sL/min", start = 2.5) "Set-point of the lift gas"
    annotation(Placement(transformation(extent = {{-120, 30}, {-100, 50}})));
  Signals.RealInput valve(final unit = "1", start = 0.8)
    "Opening of the reservoir valve, from 0 to 1"
    annotation(Placement(transformation(extent = {{-120, -50}, {-100, -30}})));
  Signals.RealOutput Qg(final unit = "sL/min", start = 2.5) "Injected gas"
    annotation(Placement(transformation(extent = {{100, 50}, {120, 70}})));
  Signals.RealOutput Ql(final unit = "L/min", start = 7.8) "Liquid produced"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
  Signals.RealOutput p_top(final unit = "Pa", start = 1.024e5, nominal = 1e5)
    "Absolute pressure at the top of the riser"
    annotation(Placement(transformation(extent = {{100, -70}, {120, -50}})));
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Polygon(points = {{-80, -80}, {40, -80}, {40, 80}, {0, 80}, {0, -50}, {-80, -50}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{10, -30}, {24, -16}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{14, 4}, {32, 22}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{8, 40}, {32, 64}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Line(points = {{-100, 40}, {-30, 40}, {-30, -50}}, color = {0, 140, 72}),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end PartialWell;
