within Plants.Streams;
model Unit1 "Unit that exchanges x with unit 3, and y and z with unit 2"
  extends BaseClasses.CarriesX(x_best = 2);
  extends BaseClasses.CarriesYZ(y_best = 5, z_best = 1);
  Signals.RealOutput J(final unit = "kg2/s2") "Cost"
    annotation(Placement(transformation(extent = {{100, -70}, {120, -50}})));
equation
  J = (x - x_best)^2 + (y - y_best)^2 + (z - z_best)^2;
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>J = (x - x_best)^2 + (y - y_best)^2 + (z - z_best)^2</pre>
<p>Each stream follows its set-point with a first-order lag.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Text(extent = {{-40, -90}, {40, -40}}, textString = "1"),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Unit1;
