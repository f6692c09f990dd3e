within Plants.GasLift;
model FlowController "Gas flow controller (FIC), as its closed loop"
  parameter Units.Time tau_fic = 1 "Time constant of the closed loop";
  Signals.RealInput Qg_set(final unit = "sL/min", start = 2.5) "Set-point"
    annotation(Placement(transformation(extent = {{-120, -10}, {-100, 10}})));
  Signals.RealOutput Qg(final unit = "sL/min", start = 2.5) "Delivered gas"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
equation
  der(Qg) = (Qg_set - Qg)/tau_fic;
initial equation
  der(Qg) = 0;
  annotation(
    experiment(StopTime = 10, Tolerance = 1e-6),
    Documentation(info = "<html>
<pre>tau_fic d Qg/dt = Qg_set - Qg</pre>
<p>The rig's controllers also have 5 s of dead time, which a scenario adds as the input's delay.</p>
</html>"),
    Icon(graphics = {
      Ellipse(extent = {{-100, -100}, {100, 100}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-70, -35}, {70, 35}}, textString = "FIC"),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end FlowController;
