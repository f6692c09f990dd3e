within Plants.Utilities;
model WaterHeaterEstimator "Water heater with an unknown heat flow for a filter to estimate"
  extends BaseClasses.TwoStageHeater;
  Signals.RealInput q(final unit = "kW", start = 0) "Unknown heat into the boiler's water"
    annotation(Placement(transformation(extent = {{-120, -100}, {-100, -80}})));
equation
  Q_extra = q;
  annotation(
    experiment(StopTime = 300, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>cp M_hot dT_hot/dt = ... + q</pre>
<p>and otherwise as <a href=\"modelica://Plants.Utilities.WaterHeater\">WaterHeater</a>.</p>
</html>"));
end WaterHeaterEstimator;
