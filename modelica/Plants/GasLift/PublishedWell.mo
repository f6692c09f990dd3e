within Plants.GasLift;
model PublishedWell "Flow controller and riser, with the published linear valve"
  extends BaseClasses.LumpedWell(theta_top = 0.630337e8);
  parameter Units.FlowResistance theta_res = 0.415347e9 "Inlet resistance with the valve fully open";
protected
  constant Units.Ratio leakage = 1e-3 "Opening of a shut valve, which keeps the resistance finite";
equation
  K = theta_res/noEvent(max(valve, leakage))^2;
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>K = theta_res/valve^2</pre>
<p>This law overstates what the valve does: closing it from 0.8 to 0.3 takes well 1 from 7.8 to
3.5 L/min, where the rig gives 6.0. Prefer <a href=\"modelica://Plants.GasLift.Well\">Well</a>.</p>
</html>"));
end PublishedWell;
