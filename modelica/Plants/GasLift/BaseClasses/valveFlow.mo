within Plants.GasLift.BaseClasses;
function valveFlow "Turbulent flow through a resistance, smooth through zero"
  input Units.PressureDifference dp "Pressure drop";
  input Units.Density rho "Density of the fluid";
  input Units.FlowResistance K "Resistance";
  output Units.MassFlow w "Flow";
protected
  constant Units.PressureDifference dp_small = 1 "Drop below which the law turns linear";
algorithm
  w := sqrt(max(rho/K, 1e-30))*dp/sqrt(sqrt(dp^2 + dp_small^2));
  annotation(Documentation(info = "<html>
<pre>w = sqrt(rho/K) dp/(dp^2 + dp_small^2)^(1/4)</pre>
<p>stands for <code>sqrt(rho dp/K)</code>, so that no trial step of a solver gives NaN. The drop
over the top valve can be as low as 170 Pa, where the two differ by 1e-5.</p>
</html>"));
end valveFlow;
