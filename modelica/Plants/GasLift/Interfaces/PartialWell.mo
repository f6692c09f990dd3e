within Plants.GasLift.Interfaces;
partial model PartialWell "Inputs and outputs of a well"
  input Units.StandardLitreFlow Qg_set(start = 2.5) "Set-point of the lift gas";
  input Units.Ratio valve(start = 0.8) "Opening of the reservoir valve, from 0 to 1";
  output Units.StandardLitreFlow Qg(start = 2.5) "Injected gas";
  output Units.LitreFlow Ql(start = 7.8) "Liquid produced";
  output Units.Pressure p_top(start = 1.024e5) "Absolute pressure at the top of the riser";
end PartialWell;
