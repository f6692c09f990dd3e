within Plants.Cooling;
model Chiller "Chiller with the power curve of Gordon and Ng; also the estimator's model"
  parameter Real S_gen(unit = "W/K") = 250 "Rate at which the cycle generates entropy";
  parameter Units.Power Q_leak = 1e5 "Equivalent heat leak";
  parameter Units.ThermalResistance R = 4e-6 "Resistance of both heat exchangers together";
  parameter Units.Temperature T_chilled = 280 "Temperature of the chilled water";
  parameter Units.Time tau = 180 "Time constant of the closed capacity loop";

  Signals.RealInput Q_set(final unit = "W", start = 1.5e6, nominal = 1e6) "Cooling asked for"
    annotation(Placement(transformation(extent = {{-120, 30}, {-100, 50}})));
  Signals.RealInput T_condenser(final unit = "K", start = 302, nominal = 300)
    "Temperature of the water that enters the condenser"
    annotation(Placement(transformation(extent = {{-120, -50}, {-100, -30}})));
  Signals.RealOutput Q(final unit = "W", start = 1.5e6, nominal = 1e6) "Cooling delivered"
    annotation(Placement(transformation(extent = {{100, 30}, {120, 50}})));
  Signals.RealOutput P(final unit = "W", nominal = 1e5) "Electric power drawn"
    annotation(Placement(transformation(extent = {{100, -50}, {120, -30}})));
protected
  Units.Power Q_lost(nominal = 1e5) "The cycle's losses, as a further load";
equation
  tau*der(Q) = Q_set - Q;
  Q_lost = S_gen*T_chilled + Q_leak*(T_condenser - T_chilled)/T_condenser;
  P = (Q + Q_lost)*T_condenser/(T_chilled - R*Q) - Q;
initial equation
  der(Q) = 0;
  annotation(
    experiment(StopTime = 1800, Tolerance = 1e-7),
    Documentation(info = "<html>
<pre>
tau dQ/dt = Q_set - Q
(Q + P) (T_chilled - R Q)/T_condenser
  = Q + S_gen T_chilled + Q_leak (T_condenser - T_chilled)/T_condenser
</pre>
<p>The second equation is the cycle's entropy balance. Without losses it gives Carnot's performance.
The power is convex in the load, so the cheapest split gives all chillers the same marginal power.
The chiller is always on.</p>
<h4>Origin of the numbers</h4>
<p>The balance has the form known as Gordon and Ng's universal chiller model. Every number is only a
plausible choice, and so is the lag. The defaults give 6.3 W of cooling for a watt at 1.5 MW.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Rectangle(extent = {{-55, -55}, {55, 55}}),
      Rectangle(extent = {{-75, 40}, {75, 75}}, fillColor = {240, 150, 130},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-75, -75}, {75, -40}}, fillColor = {120, 180, 230},
        fillPattern = FillPattern.Solid),
      Ellipse(extent = {{33, -22}, {77, 22}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Polygon(points = {{-70, 20}, {-40, 20}, {-70, -20}, {-40, -20}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Chiller;
