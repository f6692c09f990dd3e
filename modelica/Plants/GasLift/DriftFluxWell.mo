within Plants.GasLift;
model DriftFluxWell "Well with slip, transport along the pipe, turbulent friction and inertia"
  import Plants.GasLift.BaseClasses.Rig;
  extends BaseClasses.ControlledWell(theta_top = 0.673e8);
  parameter Units.FlowResistance K0 = 0.5e9 "Inlet resistance that no opening removes";
  parameter Units.FlowResistance K1 = 0.166e9 "Resistance that the valve adds at an opening of 0.4";
  parameter Units.Ratio valve_slope = 10.5 "Decay of the valve's resistance with its opening";
  parameter Integer nHose(min = 1) = 4 "Number of cells in the hose" annotation(Evaluate = true);
  parameter Integer nRiser(min = 1) = 6 "Number of cells in the riser" annotation(Evaluate = true);

  Units.VolumeFlow q(start = 1.3e-4) "Liquid inflow";
  Units.Ratio alpha[nHose + nRiser](each start = 0.2, each nominal = 0.1)
    "Void fraction of each cell, from the injection point to the top";
protected
  constant Units.Ratio C0 = 1.2 "Distribution coefficient of slug flow";
  constant Units.Velocity drift = 0.35*sqrt(Rig.g*Rig.D) "Rise of a gas slug in still liquid";
  constant Units.Velocity creep = 1e-3 "Velocity below which friction turns linear";
  final parameter Integer n = nHose + nRiser "Number of cells";
  final parameter Units.Length dzHose = (Rig.L - Rig.H)/nHose "Length of a hose cell";
  final parameter Units.Length dzRiser = Rig.H/nRiser "Length of a riser cell";

  Real column(unit = "kg/m2", nominal = 1000, start = 1750) "Liquid per area in the riser";
  Real holdup(unit = "kg/m2", nominal = 1000, start = 3200) "Liquid per area in hose and riser";
  Units.Velocity jg_in(start = 0.12) "Superficial gas velocity at the injection point";
  Units.Velocity jg[n](each start = 0.12) "Superficial gas velocity out of each cell";
  Units.Velocity j(start = 0.53) "Mixture velocity";
  Units.Velocity speed(start = 0.53) "Magnitude of j, kept away from zero";
  Units.PressureDifference dp_friction(start = 700) "Pressure lost to the wall";
equation
  column = Rig.rho_l*dzRiser*(nRiser - sum(alpha[nHose + 1:n]));
  holdup = Rig.rho_l*dzHose*(nHose - sum(alpha[1:nHose])) + column;

  // The gas takes the pressure at half the riser's height throughout.
  jg_in = Qg*Units.litrePerMinute/Rig.A*(Rig.T/Rig.T_standard)
    *Rig.p_standard/(Rig.p_atm + Rig.g*column/2);
  j = q/Rig.A + jg_in;
  der(alpha[1]) = (jg_in - jg[1])/dzHose;
  for k in 2:nHose loop
    der(alpha[k]) = (jg[k - 1] - jg[k])/dzHose;
  end for;
  for k in 1:nHose loop
    jg[k] = alpha[k]*C0*j;
  end for;
  for k in nHose + 1:n loop
    jg[k] = alpha[k]*(C0*j + drift);
    der(alpha[k]) = (jg[k - 1] - jg[k])/dzRiser;
  end for;

  K = BaseClasses.calibratedResistance(valve, K0, K1, valve_slope);
  speed = sqrt(j^2 + creep^2);
  dp_friction = 0.316*(Rig.rho_l*speed*Rig.D/Rig.mu)^(-0.25)*holdup/Rig.D*j*speed/2;
  p_top = Rig.p_atm + theta_top*Rig.rho_l*Rig.A^2*j*(j - jg[n]);
  der(q) = Rig.A/holdup
    *(p_pump - K*Rig.rho_l*q*noEvent(abs(q)) - Rig.g*column - dp_friction - p_top);
  Ql = q/Units.litrePerMinute;
initial equation
  der(q) = 0;
  for k in 1:n loop
    der(alpha[k]) = 0;
  end for;
  annotation(
    experiment(StopTime = 60, Tolerance = 1e-6),
    Documentation(info = "<html>
<pre>
jg[k]           = alpha[k] (1.2 j + drift)          no drift in the level hose
d alpha[k]/dt   = (jg[k-1] - jg[k])/dz[k]
holdup/A dq/dt  = p_pump - K rho_l q |q| - g column - dp_friction - p_top
p_top           = p_atm + theta_top rho_l A^2 j (j - jg[n])
</pre>
<p>The slip law has the constants of slug flow, and friction follows Blasius. Standard litres are
at 25 degC and 1 atm. The cells are upwinded, so the model holds for forward flow.</p>
<p>The parameters have the names of those in <a href=\"modelica://Plants.GasLift.Well\">Well</a>
but are fitted for this model, so their values do not carry over.</p>
</html>"));
end DriftFluxWell;
