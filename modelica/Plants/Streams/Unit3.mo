within Plants.Streams;
model Unit3 "Unit that exchanges x with unit 1"
  extends BaseClasses.CarriesX(x_best = 6, tau_x = 10);
  output Units.SquaredMassFlow J "Cost";
equation
  J = (x - x_best)^2;
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>J = (x - x_best)^2</pre>
<p>The stream follows its set-point with a first-order lag.</p>
</html>"));
end Unit3;
