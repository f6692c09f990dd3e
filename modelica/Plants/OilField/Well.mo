within Plants.OilField;
model Well "Gas-lifted oil well with an annulus and a tubing; also the estimator's model"
  parameter Units.Pressure p_reservoir = 150e5 "Pressure of the reservoir";
  parameter Units.Pressure p_manifold = 20e5 "Pressure behind the choke";
  parameter Units.Density rho_oil = 800 "Density of the oil";
  parameter Real productivity(unit = "kg/(s.Pa)") = 3.5e-6 "Oil inflow per drawdown";
  parameter Units.Area C_injection = 1e-4 "Flow coefficient of the injection valve";
  parameter Units.Area C_choke = 2e-3 "Flow coefficient of the production choke";

  Signals.RealInput w_lift(final unit = "kg/s", start = 1.5) "Lift gas into the annulus"
    annotation(Placement(transformation(extent = {{-120, 30}, {-100, 50}})));
  Signals.RealInput GOR(final unit = "1", start = 0.1, nominal = 0.1)
    "Mass of gas that the reservoir gives with a mass of oil"
    annotation(Placement(transformation(extent = {{-120, -50}, {-100, -30}})));
  Signals.RealOutput w_oil(final unit = "kg/s", nominal = 10) "Oil produced"
    annotation(Placement(transformation(extent = {{100, 70}, {120, 90}})));
  Signals.RealOutput w_gas(final unit = "kg/s") "Gas produced"
    annotation(Placement(transformation(extent = {{100, 30}, {120, 50}})));
  Signals.RealOutput p_head(final unit = "Pa", start = 27e5, nominal = 1e6)
    "Pressure at the wellhead"
    annotation(Placement(transformation(extent = {{100, -10}, {120, 10}})));
  Signals.RealOutput p_annulus(final unit = "Pa", start = 80e5, nominal = 1e7)
    "Pressure in the annulus, at the injection valve"
    annotation(Placement(transformation(extent = {{100, -50}, {120, -30}})));
  Signals.RealOutput p_bottom(final unit = "Pa", start = 75e5, nominal = 1e7)
    "Pressure at the bottom of the well"
    annotation(Placement(transformation(extent = {{100, -90}, {120, -70}})));

  Units.Mass m_annulus(start = 1300, nominal = 1000) "Gas in the annulus";
  Units.Mass m_gas(start = 900, nominal = 1000) "Gas in the tubing";
  Units.Mass m_oil(start = 6000, nominal = 1e4) "Oil in the tubing";
protected
  constant Real g(unit = "m/s2") = 9.81 "Acceleration of gravity";
  constant Real R(unit = "J/(kg.K)") = 8.314/0.020 "Gas constant, for 20 g/mol";
  constant Units.Temperature T_annulus = 301 "Temperature in the annulus";
  constant Units.Temperature T_tubing = 305 "Temperature in the tubing";
  constant Units.Length L = 1500 "Length of the tubing above the injection valve";
  constant Units.Length H = 1000 "Its height";
  constant Units.Length H_below = 500 "Length of the vertical tubing below the valve";
  constant Units.Length D = 0.121 "Diameter of the tubing";
  constant Units.Length D_annulus = 0.189 "Outer diameter of the annulus";
  constant Units.Area A = 0.785398163397448*D^2 "Cross-section of the tubing";
  constant Units.Volume V_annulus = L*A*((D_annulus/D)^2 - 1) "Volume of the annulus";
  Units.Pressure p_injection(start = 40e5, nominal = 1e6) "Pressure in the tubing, at the valve";
  Units.Density rho_mixture(start = 150, nominal = 100) "Density at the wellhead";
  Units.MassFlow w_injection(nominal = 1) "Gas through the injection valve";
  Units.MassFlow w_choke(nominal = 10) "Mixture through the choke";
  Units.MassFlow w_inflow(start = 27, nominal = 10) "Oil from the reservoir";
equation
  p_annulus = (R*T_annulus + g*H)*m_annulus/V_annulus;
  p_head = R*T_tubing*m_gas/((L + H_below)*A - m_oil/rho_oil) - (m_gas + m_oil)*g*H/(2*L*A);
  p_injection = p_head + g*H/(L*A)*noEvent(max(m_gas + m_oil - rho_oil*H_below*A, 0));
  p_bottom = p_injection + rho_oil*g*H_below;
  rho_mixture = (m_gas + m_oil)/(m_oil/rho_oil + m_gas*R*T_tubing/p_head);

  w_injection = GasLift.BaseClasses.valveFlow(noEvent(max(p_annulus - p_injection, 0)),
    p_annulus/(R*T_annulus), 1/C_injection^2);
  w_choke = GasLift.BaseClasses.valveFlow(noEvent(max(p_head - p_manifold, 0)), rho_mixture,
    1/C_choke^2);
  w_inflow = productivity*(p_reservoir - p_bottom);
  w_gas = w_choke*m_gas/(m_gas + m_oil);
  w_oil = w_choke*m_oil/(m_gas + m_oil);

  der(m_annulus) = w_lift - w_injection;
  der(m_gas) = w_injection + GOR*w_inflow - w_gas;
  der(m_oil) = w_inflow - w_oil;
initial equation
  // The same as derivatives of zero, without the shut valves on which Newton's method stalls.
  p_annulus = (p_injection + sqrt(p_injection^2 + 4*R*T_annulus*(w_lift/C_injection)^2))/2;
  m_gas*w_inflow = m_oil*(w_lift + GOR*w_inflow);
  rho_mixture*(p_head - p_manifold)*C_choke^2 = (w_lift + (1 + GOR)*w_inflow)^2;
  annotation(
    experiment(StopTime = 7200, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>
d m_annulus/dt = w_lift - w_injection
d m_gas/dt     = w_injection + GOR w_inflow - w_gas
d m_oil/dt     = w_inflow - w_oil
w_injection    = C_injection sqrt(rho_annulus (p_annulus - p_injection))
w_gas + w_oil  = C_choke sqrt(rho_mixture (p_head - p_manifold))
w_inflow       = productivity (p_reservoir - p_bottom)
</pre>
<p>Lift gas lightens the column, which draws more oil, until the back-pressure of the choke
outweighs that. The gas is ideal and does not slip, and neither valve lets anything flow back.
<code>GOR</code> is an input so that a filter can estimate it.</p>
<p>The tubing below the valve counts as full of oil. With 3 to 4 kg/s of lift gas the well holds
less than that, and the column above is then taken to weigh nothing. The oil rate has a kink there,
far beyond the optimum.</p>
<h4>Origin of the numbers</h4>
<p>The equations, the geometry, the temperatures, the molar mass and the defaults of
<code>GOR</code>, <code>p_reservoir</code>, <code>p_manifold</code>, <code>rho_oil</code> and
<code>C_choke</code> agree with a public implementation of the well of Krishnamoorthy, Fjalestad and
Skogestad, Control Engineering Practice 91 (2019) 104107. They were not checked against the paper.
That implementation also has laminar friction, and a second term for the weight of the gas in the
annulus.</p>
<p><code>productivity</code> and <code>C_injection</code> are only plausible choices. It has 2.2e-6
and 1e-3.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Rectangle(extent = {{-90, -90}, {90, -60}}, fillColor = {150, 110, 70},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-40, -40}, {40, 50}}, fillColor = {250, 200, 60},
        fillPattern = FillPattern.Solid),
      Polygon(points = {{-15, -70}, {15, -70}, {15, 65}, {80, 65}, {80, 85}, {-15, 85}},
        fillColor = {70, 70, 70}, fillPattern = FillPattern.Solid),
      Line(points = {{-100, 40}, {-40, 40}}),
      Ellipse(extent = {{-7, -20}, {5, -8}}, fillColor = {250, 200, 60},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{-8, 20}, {10, 38}}, fillColor = {250, 200, 60},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Well;
