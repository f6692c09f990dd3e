within Plants.Buildings;
model SolarBattery "Solar panel and a lossless battery that fills and empties"
  parameter Units.Area omega = 300 "Panel's yield in kW per kW/m2, which is its effective area";
  parameter Units.EnergyKWh capacity = 2000 "Largest charge";
  parameter Units.EnergyKWh Q_start = 1200 "Initial charge; a smaller battery starts full";

  Signals.RealInput Phi(final unit = "W/m2", start = 0, nominal = 100) "Solar irradiance"
    annotation(Placement(transformation(extent = {{-120, 30}, {-100, 50}})));
  Signals.RealInput D(final unit = "kW", start = 0) "Demand"
    annotation(Placement(transformation(extent = {{-120, -50}, {-100, -30}})));
  Signals.RealOutput Q(final unit = "kW.h", nominal = 100) "Charge"
    annotation(Placement(transformation(extent = {{100, 50}, {120, 70}})));
  Signals.RealOutput Ps(final unit = "kW") "Solar power"
    annotation(Placement(transformation(extent = {{100, 10}, {120, 30}})));
  Signals.RealOutput spilled(final unit = "kW.h", start = 0, fixed = true, nominal = 100)
    "Solar energy lost to a full battery"
    annotation(Placement(transformation(extent = {{100, -30}, {120, -10}})));
  Signals.RealOutput unserved(final unit = "kW.h", start = 0, fixed = true, nominal = 100)
    "Demand lost to an empty battery"
    annotation(Placement(transformation(extent = {{100, -70}, {120, -50}})));
protected
  final parameter Units.EnergyKWh band = capacity/1000 "Width of the taper at each end";
  Units.EnergyKWh stored "Charge as integrated";
  Units.PowerKW spill "Surplus that the battery refuses";
  Units.PowerKW shortfall "Deficit that the battery cannot cover";
equation
  Ps = omega*Phi/Units.kilowatt;
  spill = noEvent(max(Ps - D, 0)*max(1 - (capacity - stored)/band, 0));
  shortfall = noEvent(max(D - Ps, 0)*max(1 - stored/band, 0));
  der(stored) = (Ps - D - spill + shortfall)/Units.hour;
  der(spilled) = spill/Units.hour;
  der(unserved) = shortfall/Units.hour;
  // The taper holds the limits to the solver's tolerance; this makes them exact.
  Q = noEvent(min(max(stored, 0), capacity));
initial equation
  stored = min(max(Q_start, 0), capacity);
  annotation(
    experiment(StopTime = 86400, Interval = 60, Tolerance = 1e-8),
    Documentation(info = "<html>
<pre>
Ps    = omega Phi
dQ/dt = Ps - D - spill + shortfall
</pre>
<p>Charging tapers linearly to nothing over the last 0.1 % of the capacity, and discharging over
the first, so the solver need not locate events. In between, spill and shortfall are exactly zero,
which is the paper's battery.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}),
      Ellipse(extent = {{-30, 25}, {30, 85}}, fillColor = {250, 200, 60},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-70, -70}, {60, 0}}, fillColor = {0, 140, 72},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{60, -50}, {72, -20}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end SolarBattery;
