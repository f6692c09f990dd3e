within Plants.Examples;
model GasStep "Two models of one well get more lift gas"
  Components.Step gas(before = 2.5, after = 3.5, at = 10) "Lift gas in sL/min"
    annotation(Placement(transformation(extent = {{-70, 38}, {-50, 58}})));
  Components.Constant opening(value = 0.8) "Opening of the reservoir valve"
    annotation(Placement(transformation(extent = {{-70, -58}, {-50, -38}})));
  GasLift.Well well "Well as one mixed volume"
    annotation(Placement(transformation(extent = {{20, 20}, {60, 60}})));
  GasLift.DriftFluxWell driftFlux "Well with slip and transport"
    annotation(Placement(transformation(extent = {{20, -60}, {60, -20}})));
equation
  connect(gas.y, well.Qg_set)
    annotation(Line(points = {{-49, 48}, {18, 48}}, color = {0, 0, 127}));
  connect(gas.y, driftFlux.Qg_set)
    annotation(Line(points = {{-49, 48}, {-20, 48}, {-20, -32}, {18, -32}}, color = {0, 0, 127}));
  connect(opening.y, well.valve)
    annotation(Line(points = {{-49, -48}, {0, -48}, {0, 32}, {18, 32}}, color = {0, 0, 127}));
  connect(opening.y, driftFlux.valve)
    annotation(Line(points = {{-49, -48}, {18, -48}}, color = {0, 0, 127}));
  annotation(
    experiment(StopTime = 90, Interval = 0.1, Tolerance = 1e-7),
    Documentation(info = "<html>
<p>Plot <code>well.Ql</code> and <code>driftFlux.Ql</code>. Both dip before they rise, and the well
whose gas slips gains less.</p>
</html>"));
end GasStep;
