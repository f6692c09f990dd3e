within Plants.Examples;
model SunnyDay "A house on a solar battery, heated evenly through a winter day"
  Components.Constant heating(value = 8) "Heating power in kW"
    annotation(Placement(transformation(extent = {{-70, 60}, {-50, 80}})));
  Components.Constant outdoors(value = 5) "Outdoor temperature in degC"
    annotation(Placement(transformation(extent = {{-70, 20}, {-50, 40}})));
  Components.Sunshine sun(peak = 200) "Irradiance"
    annotation(Placement(transformation(extent = {{-70, -42}, {-50, -22}})));
  Buildings.House house "House"
    annotation(Placement(transformation(extent = {{20, 10}, {60, 50}})));
  Buildings.SolarBattery battery "Its supply"
    annotation(Placement(transformation(extent = {{20, -60}, {60, -20}})));
equation
  connect(heating.y, house.u)
    annotation(Line(points = {{-49, 70}, {-20, 70}, {-20, 42}, {18, 42}}, color = {0, 0, 127}));
  connect(outdoors.y, house.Ta)
    annotation(Line(points = {{-49, 30}, {18, 30}}, color = {0, 0, 127}));
  connect(sun.y, house.Phi)
    annotation(Line(points = {{-49, -32}, {0, -32}, {0, 18}, {18, 18}}, color = {0, 0, 127}));
  connect(sun.y, battery.Phi)
    annotation(Line(points = {{-49, -32}, {18, -32}}, color = {0, 0, 127}));
  connect(heating.y, battery.D)
    annotation(Line(points = {{-49, 70}, {-20, 70}, {-20, -48}, {18, -48}}, color = {0, 0, 127}));
  annotation(
    experiment(StopTime = 86400, Interval = 60, Tolerance = 1e-8),
    Documentation(info = "<html>
<p>Plot <code>house.Tr</code> and <code>battery.Q</code>. The room is warmest in the afternoon, and
the battery drains by night and charges by day.</p>
</html>"));
end SunnyDay;
