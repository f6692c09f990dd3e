within Plants.Buildings.Interfaces;
partial model PartialHouse "Inputs and outputs of a house"
  Signals.RealInput u(final unit = "kW", start = 10, nominal = 10) "Heating power"
    annotation(Placement(transformation(extent = {{-120, 50}, {-100, 70}})));
  Signals.RealInput Ta(final unit = "degC", start = 5, nominal = 10) "Outdoor temperature"
    annotation(Placement(transformation(extent = {{-120, -10}, {-100, 10}})));
  Signals.RealInput Phi(final unit = "W/m2", start = 0, nominal = 100) "Solar irradiance"
    annotation(Placement(transformation(extent = {{-120, -70}, {-100, -50}})));
  Signals.RealOutput Tr(final unit = "degC", nominal = 10) "Room temperature"
    annotation(Placement(transformation(extent = {{100, 30}, {120, 50}})));
  Signals.RealOutput Ts(final unit = "degC", nominal = 10) "Temperature of the sensor"
    annotation(Placement(transformation(extent = {{100, -50}, {120, -30}})));
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Rectangle(extent = {{-60, -80}, {60, 20}}, fillColor = {235, 215, 180},
        fillPattern = FillPattern.Solid),
      Polygon(points = {{-80, 20}, {0, 85}, {80, 20}}, fillColor = {191, 0, 0},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-20, -45}, {20, -5}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end PartialHouse;
