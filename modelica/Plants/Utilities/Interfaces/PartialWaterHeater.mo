within Plants.Utilities.Interfaces;
partial model PartialWaterHeater "Inputs and outputs of a water heater"
  Signals.RealInput Q_pump(final unit = "kW", start = 350, nominal = 100) "Duty of the heat pump"
    annotation(Placement(transformation(extent = {{-120, 50}, {-100, 70}})));
  Signals.RealInput Q_burner(final unit = "kW", start = 130, nominal = 100)
    "Duty of the burner, net of stack loss"
    annotation(Placement(transformation(extent = {{-120, -10}, {-100, 10}})));
  Signals.RealInput draw(final unit = "kg/s", start = 1, nominal = 1) "Hot water drawn"
    annotation(Placement(transformation(extent = {{-120, -70}, {-100, -50}})));
  Signals.RealOutput T_warm(final unit = "degC", start = 45, nominal = 10)
    "Temperature of the warm water"
    annotation(Placement(transformation(extent = {{100, 70}, {120, 90}})));
  Signals.RealOutput T_hot(final unit = "degC", start = 76, nominal = 10)
    "Temperature of the hot water"
    annotation(Placement(transformation(extent = {{100, 30}, {120, 50}})));
  Signals.RealOutput T_flue(final unit = "degC", start = 167, nominal = 100)
    "Temperature of the boiler's flue"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
  Signals.RealOutput gas(final unit = "kW", nominal = 100) "Fuel gas burnt"
    annotation(Placement(transformation(extent = {{100, -50}, {120, -30}})));
  Signals.RealOutput power(final unit = "kW", nominal = 100) "Electric power drawn"
    annotation(Placement(transformation(extent = {{100, -90}, {120, -70}})));
  annotation(
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Rectangle(extent = {{-80, -30}, {-15, 70}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{15, -30}, {80, 70}}, fillColor = {240, 150, 130},
        fillPattern = FillPattern.Solid),
      Line(points = {{-15, 20}, {15, 20}}),
      Ellipse(extent = {{-68, -85}, {-28, -45}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Polygon(points = {{30, -85}, {48, -40}, {66, -85}}, fillColor = {250, 200, 60},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end PartialWaterHeater;
