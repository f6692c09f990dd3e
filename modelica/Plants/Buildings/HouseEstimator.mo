within Plants.Buildings;
model HouseEstimator "House with an unknown heat flow for a filter to estimate"
  extends House;
  Signals.RealInput q(final unit = "kW", start = 0) "Unknown heat into the room"
    annotation(Placement(transformation(extent = {{-120, -100}, {-100, -80}})));
  Components.HeatSource unknown(Q_flow = q*Units.kilowatt) "Source of the unknown heat";
equation
  connect(unknown.port, room.port);
  annotation(
    experiment(StopTime = 86400, Interval = 60, Tolerance = 1e-8),
    Documentation(info = "<html>
<pre>Cr dTr/dt = ... + q</pre>
<p>and otherwise as <a href=\"modelica://Plants.Buildings.House\">House</a>. Estimating
<code>q</code> removes the bias that a wrong parameter leaves in the room temperature.</p>
</html>"));
end HouseEstimator;
