within Plants.Reactors;
model WilliamsOtto "Williams-Otto reactor with a water jacket; also the estimator's model"
  parameter Units.Mass M = 2105 "Mass in the reactor";
  parameter Units.Temperature T_feed = 355 "Temperature of both feeds";
  parameter Units.Temperature T_water = 293 "Temperature at which the cooling water enters";

  Signals.RealInput F_B(final unit = "kg/s", start = 4) "Feed of B"
    annotation(Placement(transformation(extent = {{-120, 65}, {-100, 85}})));
  Signals.RealInput F_water(final unit = "kg/s", start = 2) "Cooling water"
    annotation(Placement(transformation(extent = {{-120, 15}, {-100, 35}})));
  Signals.RealInput F_A(final unit = "kg/s", start = 1.8275) "Feed of A"
    annotation(Placement(transformation(extent = {{-120, -35}, {-100, -15}})));
  Signals.RealInput UA(final unit = "W/K", start = 12e3, nominal = 1e4) "Conductance of the jacket"
    annotation(Placement(transformation(extent = {{-120, -85}, {-100, -65}})));
  Signals.RealOutput T(final unit = "K", start = 360, nominal = 300) "Temperature in the reactor"
    annotation(Placement(transformation(extent = {{100, 70}, {120, 90}})));
  Signals.RealOutput x_P(final unit = "1", start = 0.11, nominal = 0.1)
    "Mass fraction of the product P"
    annotation(Placement(transformation(extent = {{100, 30}, {120, 50}})));
  Signals.RealOutput x_E(final unit = "1", start = 0.3, nominal = 0.1)
    "Mass fraction of the by-product E"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
  Signals.RealOutput x_G(final unit = "1", start = 0.11, nominal = 0.1)
    "Mass fraction of the waste G"
    annotation(Placement(transformation(extent = {{100, -50}, {120, -30}})));
  Signals.RealOutput F(final unit = "kg/s") "Outflow"
    annotation(Placement(transformation(extent = {{100, -90}, {120, -70}})));

  Units.Ratio x_A(start = 0.11, nominal = 0.1) "Mass fraction of A";
  Units.Ratio x_B(start = 0.35, nominal = 0.1) "Mass fraction of B";
  Units.Ratio x_C(start = 0.02, nominal = 0.01) "Mass fraction of the intermediate C";
protected
  constant Real cp(unit = "J/(kg.K)") = 4184 "Specific heat of the mixture and of the water";
  constant Real k0[3](each unit = "1/s") = {1.6599e6, 7.2117e8, 2.6745e12} "Frequency factors";
  constant Units.TemperatureDifference theta[3] = {6666.7, 8333.3, 11111}
    "Activation energies over the gas constant";
  constant Real heat[3](each unit = "J/kg") = {263.8e3, 158.3e3, 226.3e3}
    "Heat that each reaction releases";
  Units.MassFlow k[3](each nominal = 100) "Rate constants times the mass";
  Units.MassFlow r[3] "Rates at which the reactions consume A, B and C in turn";
  Units.Power Q_jacket(nominal = 1e5) "Heat to the cooling water";
equation
  F = F_A + F_B;
  for i in 1:3 loop
    k[i] = M*k0[i]*exp(-theta[i]/T);
  end for;
  r = {k[1]*x_A*x_B, k[2]*x_B*x_C, k[3]*x_C*x_P};
  M*der(x_A) = F_A - F*x_A - r[1];
  M*der(x_B) = F_B - F*x_B - r[1] - r[2];
  M*der(x_C) = 2*r[1] - 2*r[2] - r[3] - F*x_C;
  M*der(x_E) = 2*r[2] - F*x_E;
  M*der(x_P) = r[2] - 0.5*r[3] - F*x_P;
  M*der(x_G) = 1.5*r[3] - F*x_G;

  Q_jacket = F_water*cp*(1 - exp(-UA/noEvent(max(F_water*cp, 1e-6*UA))))*(T - T_water);
  M*cp*der(T) = F*cp*(T_feed - T) + heat*r - Q_jacket;
initial equation
  // The same as derivatives of zero, which also have a root with negative fractions.
  x_A = F_A/(F + k[1]*abs(x_B));
  x_B = F_B/(F + k[1]*abs(x_A) + k[2]*abs(x_C));
  x_C = 2*k[1]*abs(x_A*x_B)/(F + 2*k[2]*abs(x_B) + k[3]*abs(x_P));
  x_P = k[2]*abs(x_B*x_C)/(F + 0.5*k[3]*abs(x_C));
  der(x_E) = 0;
  der(x_G) = 0;
  der(T) = 0;
  annotation(
    experiment(StopTime = 3600, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>
A + B -&gt; C        r[1] = k[1] x_A x_B
B + C -&gt; P + E    r[2] = k[2] x_B x_C        k = M k0 exp(-theta/T)
C + P -&gt; G        r[3] = k[3] x_C x_P
M cp dT/dt = F cp (T_feed - T) + heat r - F_water cp (1 - exp(-UA/(F_water cp))) (T - T_water)
</pre>
<p>The benchmark sets the temperature directly. Here an energy balance gives it, with a jacket that
stores no heat. <code>UA</code> is an input so that a filter can estimate the jacket's fouling.</p>
<h4>Origin of the numbers</h4>
<p>The mass balances, <code>k0</code>, <code>theta</code>, <code>M</code> and the default of
<code>F_A</code> are those of the Williams-Otto benchmark. They were checked against public
implementations, such as that in github.com/dinesh-krishnamoorthy/Feedback-based-RTO, and not against
the papers.</p>
<p>All of the energy balance is only a plausible choice: <code>heat</code>, <code>cp</code>,
<code>UA</code>, <code>T_feed</code> and <code>T_water</code>.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Rectangle(extent = {{-70, -85}, {70, 20}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-52, -68}, {52, 60}}, fillColor = {240, 150, 130},
        fillPattern = FillPattern.Solid),
      Line(points = {{0, 88}, {0, -35}}),
      Polygon(points = {{-34, -22}, {34, -48}, {34, -22}, {-34, -48}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end WilliamsOtto;
