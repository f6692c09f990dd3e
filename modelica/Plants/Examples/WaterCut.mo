within Plants.Examples;
model WaterCut "A reactor loses half its cooling water"
  Components.Constant feedB(value = 4) "Feed of B in kg/s"
    annotation(Placement(transformation(extent = {{-70, 35}, {-50, 55}})));
  Components.Step water(before = 2, after = 1, at = 300) "Cooling water in kg/s"
    annotation(Placement(transformation(extent = {{-70, 5}, {-50, 25}})));
  Components.Constant feedA(value = 1.8275) "Feed of A in kg/s"
    annotation(Placement(transformation(extent = {{-70, -25}, {-50, -5}})));
  Components.Constant jacket(value = 12e3) "Conductance of the jacket in W/K"
    annotation(Placement(transformation(extent = {{-70, -55}, {-50, -35}})));
  Reactors.WilliamsOtto reactor "Reactor"
    annotation(Placement(transformation(extent = {{20, -20}, {60, 20}})));
equation
  connect(feedB.y, reactor.F_B)
    annotation(Line(points = {{-49, 45}, {-10, 45}, {-10, 15}, {18, 15}}, color = {0, 0, 127}));
  connect(water.y, reactor.F_water)
    annotation(Line(points = {{-49, 15}, {-20, 15}, {-20, 5}, {18, 5}}, color = {0, 0, 127}));
  connect(feedA.y, reactor.F_A)
    annotation(Line(points = {{-49, -15}, {-20, -15}, {-20, -5}, {18, -5}}, color = {0, 0, 127}));
  connect(jacket.y, reactor.UA)
    annotation(Line(points = {{-49, -45}, {-10, -45}, {-10, -15}, {18, -15}}, color = {0, 0, 127}));
  annotation(
    experiment(StopTime = 7200, Interval = 10, Tolerance = 1e-7),
    Documentation(info = "<html>
<p>Plot <code>reactor.T</code> and <code>reactor.x_G</code>. The hotter reactor makes more waste.</p>
</html>"));
end WaterCut;
