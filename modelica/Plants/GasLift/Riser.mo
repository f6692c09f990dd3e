within Plants.GasLift;
model Riser "Hose and riser as one mixed volume; also the estimator's model"
  import Plants.GasLift.BaseClasses.Rig;
  parameter Units.Pressure p_pump = 129825 "Pressure that the pump delivers";

  Signals.RealInput Qg(final unit = "sL/min", start = 2.5) "Injected gas"
    annotation(Placement(transformation(extent = {{-120, 50}, {-100, 70}})));
  Signals.RealInput K(final unit = "1/m4", start = 0.652e9, nominal = 1e8) "Resistance of the inlet"
    annotation(Placement(transformation(extent = {{-120, -10}, {-100, 10}})));
  Signals.RealInput theta_top(final unit = "1/m4", start = 0.658e8, nominal = 1e8)
    "Resistance of the top valve"
    annotation(Placement(transformation(extent = {{-120, -70}, {-100, -50}})));
  Signals.RealOutput Ql(final unit = "L/min", start = 7.8) "Liquid inflow"
    annotation(Placement(transformation(extent = {{100, 50}, {120, 70}})));
  Signals.RealOutput p_top(final unit = "Pa", nominal = 1e5) "Pressure at the top of the riser"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
  Signals.RealOutput p_b(final unit = "Pa", start = 1.19e5, nominal = 1e5)
    "Pressure at the injection point"
    annotation(Placement(transformation(extent = {{100, -70}, {120, -50}})));

  Units.Mass mg(start = 4.28e-4, nominal = 1e-4, stateSelect = StateSelect.always) "Gas held";
  Units.Mass ml(start = 0.948, nominal = 1, min = 1e-6, stateSelect = StateSelect.always)
    "Liquid held; never none, since an empty pipe has no density";
protected
  Units.Ratio alpha(start = 0.24) "Void fraction";
  Units.Density rho_g(start = 1.4) "Density of the gas";
  Units.Density rho_m(start = 755, nominal = 1000) "Density of the mixture";
  Units.MassFlow w_in "Liquid inflow";
  Units.MassFlow w_out "Outflow of the mixture";
equation
  alpha = 1 - ml/(Rig.rho_l*Rig.V);
  rho_g = mg/(alpha*Rig.V);
  rho_m = (mg + ml)/Rig.V;
  p_b = rho_g*Rig.R*Rig.T/Rig.M;
  p_top = BaseClasses.topPressure(p_b, rho_m, w_in);
  w_in = BaseClasses.valveFlow(p_pump - p_b, Rig.rho_l, K);
  w_out = BaseClasses.valveFlow(p_top - Rig.p_atm, rho_m, theta_top);
  der(mg) = rho_g*Qg*Units.litrePerMinute - w_out*mg/(mg + ml);
  der(ml) = w_in - w_out*ml/(mg + ml);
  Ql = w_in/(Rig.rho_l*Units.litrePerMinute);
initial equation
  // The same as der(mg) = der(ml) = 0, in a form that needs no guess.
  p_b = BaseClasses.steadyBottomPressure(Qg, K, theta_top, p_pump);
  alpha = Qg/(Qg + Ql);
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-6),
    Documentation(info = "<html>
<pre>
d mg/dt = rho_g Qg - w_out mg/(mg + ml)
d ml/dt = w_in     - w_out ml/(mg + ml)
w_in    = sqrt(rho_l (p_pump - p_b)/K)
w_out   = sqrt(rho_m (p_top - p_atm)/theta_top)
p_top   = p_b - rho_m g H - kf w_in/rho_m
</pre>
<p>The gas is ideal and does not slip. As in the published model, a standard litre counts as a
litre at <code>p_b</code>. The resistances are inputs so that a filter can estimate them.</p>
<p>The model is stiff, with time constants near 6 s and 0.04 s. It needs <code>Qg</code> &gt; 0,
since the gas cushion sets the pressure.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Polygon(points = {{-80, -80}, {40, -80}, {40, 80}, {0, 80}, {0, -50}, {-80, -50}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{10, -30}, {24, -16}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{14, 4}, {32, 22}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{8, 40}, {32, 64}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Riser;
