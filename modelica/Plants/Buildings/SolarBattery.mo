within Plants.Buildings;
model SolarBattery "Solar panel and a lossless battery that fills and empties"
  parameter Units.Area omega = 300 "Panel's yield in kW per kW/m2, which is its effective area";
  parameter Units.EnergyKWh capacity = 2000 "Largest charge";
  parameter Units.EnergyKWh Q_start = 1200 "Initial charge; a smaller battery starts full";

  input Units.Irradiance Phi(start = 0) "Solar irradiance";
  input Units.PowerKW D(start = 0) "Demand";
  output Units.EnergyKWh Q "Charge";
  output Units.PowerKW Ps "Solar power";
  output Units.EnergyKWh spilled(start = 0, fixed = true) "Solar energy lost to a full battery";
  output Units.EnergyKWh unserved(start = 0, fixed = true) "Demand lost to an empty battery";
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
</html>"));
end SolarBattery;
