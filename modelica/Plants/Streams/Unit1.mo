within Plants.Streams;
model Unit1 "Unit that exchanges x with unit 3, and y and z with unit 2"
  extends BaseClasses.CarriesX(x_best = 2);
  extends BaseClasses.CarriesYZ(y_best = 5, z_best = 1);
  output Units.SquaredMassFlow J "Cost";
equation
  J = (x - x_best)^2 + (y - y_best)^2 + (z - z_best)^2;
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>J = (x - x_best)^2 + (y - y_best)^2 + (z - z_best)^2</pre>
<p>Each stream follows its set-point with a first-order lag.</p>
</html>"));
end Unit1;
