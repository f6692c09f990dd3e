within Plants.Streams;
model Unit3 "Unit that exchanges x with unit 1"
  extends BaseClasses.CarriesX(x_best = 6, tau_x = 10);
  Signals.RealOutput J(final unit = "kg2/s2") "Cost"
    annotation(Placement(transformation(extent = {{100, -70}, {120, -50}})));
equation
  J = (x - x_best)^2;
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>J = (x - x_best)^2</pre>
<p>The stream follows its set-point with a first-order lag.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Text(extent = {{-40, -90}, {40, -40}}, textString = "3"),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Unit3;
