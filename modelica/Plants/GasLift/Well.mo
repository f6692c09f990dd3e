within Plants.GasLift;
model Well "Flow controller and riser, with the valve law calibrated on the rig"
  extends BaseClasses.LumpedWell(theta_top = 0.658e8);
  parameter Units.FlowResistance K0 = 0.649e9 "Inlet resistance that no opening removes";
  parameter Units.FlowResistance K1 = 0.211e9 "Resistance that the valve adds at an opening of 0.4";
  parameter Units.Ratio valve_slope = 10.7 "Decay of the valve's resistance with its opening";
equation
  K = BaseClasses.calibratedResistance(valve, K0, K1, valve_slope);
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>K = K0 + K1 exp(-valve_slope (valve - 0.4))</pre>
<p>is the inlet resistance of a <a href=\"modelica://Plants.GasLift.Riser\">Riser</a> whose gas
comes from a <a href=\"modelica://Plants.GasLift.FlowController\">FlowController</a>.
The law is fitted to the rig for openings from 0.25 to 0.8.</p>
</html>"));
end Well;
