within Plants.GasLift.BaseClasses;
function steadyBottomPressure "Pressure at the injection point at which outflow equals inflow"
  input Units.StandardLitreFlow Qg "Injected gas";
  input Units.FlowResistance K "Resistance of the inlet";
  input Units.FlowResistance theta_top "Resistance of the top valve";
  input Units.Pressure p_pump "Pressure that the pump delivers";
  output Units.Pressure p_b "Steady pressure at the injection point";
protected
  Units.PressureDifference step "Bound on the error of p_b";
  Units.VolumeFlow q_gas "Injected gas";
  Units.MassFlow w_in "Liquid inflow";
  Units.MassFlow w_total "Inflow of liquid and gas";
  Units.MassFlow w_out "Outflow of the mixture";
  Units.Density rho_m "Density of the mixture";
algorithm
  q_gas := Qg*Units.litrePerMinute;
  step := (p_pump - Rig.p_atm)/2;
  p_b := Rig.p_atm + step;
  for halving in 1:50 loop
    w_in := valveFlow(p_pump - p_b, Rig.rho_l, K);
    w_total := w_in + q_gas*p_b*Rig.M/(Rig.R*Rig.T);
    rho_m := w_total/(w_in/Rig.rho_l + q_gas);
    w_out := valveFlow(topPressure(p_b, rho_m, w_in) - Rig.p_atm, rho_m, theta_top);
    step := step/2;
    p_b := p_b + step*sign(w_total - w_out);
  end for;
  annotation(Documentation(info = "<html>
<p>The riser fills at <code>p_b = p_atm</code> and drains at <code>p_b = p_pump</code>, so bisection
between them finds the balance, and 50 halvings reach rounding error. Newton's method on the two
masses needs a close guess: 1 % of the gas mass is the whole drop over the top valve.</p>
</html>"));
end steadyBottomPressure;
