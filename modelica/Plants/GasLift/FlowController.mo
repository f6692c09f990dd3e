within Plants.GasLift;
model FlowController "Gas flow controller (FIC), as its closed loop"
  parameter Units.Time tau_fic = 1 "Time constant of the closed loop";
  input Units.StandardLitreFlow Qg_set(start = 2.5) "Set-point";
  output Units.StandardLitreFlow Qg(start = 2.5) "Delivered gas";
equation
  der(Qg) = (Qg_set - Qg)/tau_fic;
initial equation
  der(Qg) = 0;
  annotation(
    experiment(StopTime = 10, Tolerance = 1e-6),
    Documentation(info = "<html>
<pre>tau_fic d Qg/dt = Qg_set - Qg</pre>
<p>The rig's controllers also have 5 s of dead time, which a scenario adds as the input's delay.</p>
</html>"));
end FlowController;
