within Plants.GasLift.BaseClasses;
function calibratedResistance "Inlet resistance, by the law fitted to the rig"
  input Units.Ratio valve "Opening of the reservoir valve";
  input Units.FlowResistance K0 "Resistance that no opening removes";
  input Units.FlowResistance K1 "Resistance that the valve adds at an opening of 0.4";
  input Units.Ratio slope "Decay of the valve's resistance with its opening";
  output Units.FlowResistance K "Resistance";
algorithm
  K := K0 + K1*exp(-slope*(valve - 0.4));
end calibratedResistance;
