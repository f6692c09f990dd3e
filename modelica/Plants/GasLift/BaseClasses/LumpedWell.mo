within Plants.GasLift.BaseClasses;
partial model LumpedWell "Flow controller and riser, without the law of the reservoir valve"
  extends ControlledWell;
  Riser riser(p_pump = p_pump, Qg = Qg, K = K, theta_top = theta_top) "Hose and riser";
equation
  Ql = riser.Ql;
  p_top = riser.p_top;
end LumpedWell;
