within Plants.Streams;
model Unit2 "Unit that exchanges y and z with unit 1"
  extends BaseClasses.CarriesYZ(y_best = 3, z_best = 4, tau_y = 8, tau_z = 5);
  Signals.RealOutput J(final unit = "kg2/s2") "Cost"
    annotation(Placement(transformation(extent = {{100, -70}, {120, -50}})));
equation
  J = (y - y_best)^2 + (z - z_best)^2;
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>J = (y - y_best)^2 + (z - z_best)^2</pre>
<p>Each stream follows its set-point with a first-order lag.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Text(extent = {{-40, -90}, {40, -40}}, textString = "2"),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Unit2;
