within Plants.Utilities;
model WaterHeater "Heat pump and gas boiler in series, supplying warm and hot water"
  extends BaseClasses.TwoStageHeater;
equation
  Q_extra = 0;
  annotation(
    experiment(StopTime = 300, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>
cp M_warm dT_warm/dt = Q_pump - cp (draw + warmDraw) (T_warm - T_feed)
C_flue    dT_flue/dt = Q_burner - (T_flue - T_hot)/R_flue
cp M_hot  dT_hot/dt  = (T_flue - T_hot)/R_flue - cp draw (T_hot - T_warm)
power = Q_pump (T_warm + approach - T_ambient)/(carnotShare (T_warm + approach + 273.15))
gas   = Q_burner + stackLoss ((T_flue - T_ambient)/150)^1.5
</pre>
<p>The heat pump warms all the feed. Some leaves as warm water and the boiler heats the rest. The
stack loss has the exponent 1.5 because a natural draught grows with the root of the temperature
excess. At steady state the temperatures are affine in the two duties, and both uses are convex.</p>
</html>"));
end WaterHeater;
