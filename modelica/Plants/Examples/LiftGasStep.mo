within Plants.Examples;
model LiftGasStep "An oil well gets more lift gas"
  Components.Step gas(before = 0.5, after = 1.5, at = 600) "Lift gas in kg/s"
    annotation(Placement(transformation(extent = {{-70, 10}, {-50, 30}})));
  Components.Constant ratio(value = 0.1) "Gas-oil ratio"
    annotation(Placement(transformation(extent = {{-70, -30}, {-50, -10}})));
  OilField.Well well "Oil well"
    annotation(Placement(transformation(extent = {{20, -20}, {60, 20}})));
equation
  connect(gas.y, well.w_lift)
    annotation(Line(points = {{-49, 20}, {-10, 20}, {-10, 8}, {18, 8}}, color = {0, 0, 127}));
  connect(ratio.y, well.GOR)
    annotation(Line(points = {{-49, -20}, {-10, -20}, {-10, -8}, {18, -8}}, color = {0, 0, 127}));
  annotation(
    experiment(StopTime = 14400, Interval = 10, Tolerance = 1e-7),
    Documentation(info = "<html>
<p>Plot <code>well.w_oil</code>, which rises as the annulus fills and the column grows lighter.</p>
</html>"));
end LiftGasStep;
