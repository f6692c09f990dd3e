within Plants.Buildings.Components;
model PowerLawResistor "Heat flow driven by buoyancy, which grows faster than the temperature drop"
  extends BaseClasses.HeatPath;
  parameter Units.ThermalResistance R "Resistance at the rated drop";
  parameter Units.TemperatureDifference dT_rated "Rated drop";
  parameter Units.Ratio exponent "Exponent of the law; 1 is linear";
protected
  constant Units.Ratio small = 0.01 "Share of the rated drop below which the law turns linear";
equation
  Q_flow = dT/R*((dT/dT_rated)^2 + small^2)^((exponent - 1)/2);
  annotation(
    Documentation(info = "<html>
<pre>Q_flow = dT/R |dT/dT_rated|^(exponent - 1)</pre>
<p>The magnitude is rounded off near zero, so that the slope never vanishes.</p>
</html>"),
    Icon(graphics = {
      Line(points = {{-50, -45}, {50, 45}})}));
end PowerLawResistor;
