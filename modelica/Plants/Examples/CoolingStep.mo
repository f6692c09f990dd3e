within Plants.Examples;
model CoolingStep "A chiller is asked for more cooling"
  Components.Step load(before = 1e6, after = 2e6, at = 120) "Cooling in W"
    annotation(Placement(transformation(extent = {{-70, 10}, {-50, 30}})));
  Components.Constant tower(value = 302) "Condenser water in K"
    annotation(Placement(transformation(extent = {{-70, -30}, {-50, -10}})));
  Cooling.Chiller chiller "Chiller"
    annotation(Placement(transformation(extent = {{20, -20}, {60, 20}})));
equation
  connect(load.y, chiller.Q_set)
    annotation(Line(points = {{-49, 20}, {-10, 20}, {-10, 8}, {18, 8}}, color = {0, 0, 127}));
  connect(tower.y, chiller.T_condenser)
    annotation(Line(points = {{-49, -20}, {-10, -20}, {-10, -8}, {18, -8}}, color = {0, 0, 127}));
  annotation(
    experiment(StopTime = 1020, Interval = 2, Tolerance = 1e-7),
    Documentation(info = "<html>
<p>Plot <code>chiller.Q</code> and <code>chiller.P</code>. The load doubles, and the power does not.</p>
</html>"));
end CoolingStep;
