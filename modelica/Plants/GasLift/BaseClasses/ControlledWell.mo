within Plants.GasLift.BaseClasses;
partial model ControlledWell "A well's flow controller and boundaries, without the pipe"
  extends Interfaces.PartialWell;
  parameter Units.FlowResistance theta_top "Resistance of the top valve";
  parameter Units.Time tau_fic = 1 "Time constant of the flow controller";
  parameter Units.Pressure p_pump = 129825 "Pressure that the pump delivers";

  FlowController fic(tau_fic = tau_fic, Qg_set = Qg_set) "Gas flow controller";
  Units.FlowResistance K "Resistance of the inlet at the present opening";
equation
  Qg = fic.Qg;
end ControlledWell;
