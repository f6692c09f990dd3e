within Plants.GasLift.BaseClasses;
function topPressure "Pressure left at the top after head and laminar friction"
  input Units.Pressure p_b "Pressure at the injection point";
  input Units.Density rho_m "Density of the mixture";
  input Units.MassFlow w_in "Liquid inflow";
  output Units.Pressure p_top "Pressure at the top of the riser";
algorithm
  p_top := p_b - rho_m*Rig.g*Rig.H - Rig.kf*w_in/rho_m;
end topPressure;
