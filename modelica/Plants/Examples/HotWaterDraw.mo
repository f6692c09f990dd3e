within Plants.Examples;
model HotWaterDraw "More hot water is drawn from a heater whose duties stay the same"
  Components.Constant pump(value = 350) "Duty of the heat pump in kW"
    annotation(Placement(transformation(extent = {{-70, 30}, {-50, 50}})));
  Components.Constant burner(value = 130) "Duty of the burner in kW"
    annotation(Placement(transformation(extent = {{-70, -10}, {-50, 10}})));
  Components.Step draw(before = 1, after = 1.3, at = 30) "Hot water drawn in kg/s"
    annotation(Placement(transformation(extent = {{-70, -50}, {-50, -30}})));
  Utilities.WaterHeater heater "Water heater"
    annotation(Placement(transformation(extent = {{20, -20}, {60, 20}})));
equation
  connect(pump.y, heater.Q_pump)
    annotation(Line(points = {{-49, 40}, {-20, 40}, {-20, 12}, {18, 12}}, color = {0, 0, 127}));
  connect(burner.y, heater.Q_burner)
    annotation(Line(points = {{-49, 0}, {18, 0}}, color = {0, 0, 127}));
  connect(draw.y, heater.draw)
    annotation(Line(points = {{-49, -40}, {-20, -40}, {-20, -12}, {18, -12}}, color = {0, 0, 127}));
  annotation(
    experiment(StopTime = 400, Interval = 1, Tolerance = 1e-7),
    Documentation(info = "<html>
<p>Plot <code>heater.T_warm</code> and <code>heater.T_hot</code>, which both fall.</p>
</html>"));
end HotWaterDraw;
