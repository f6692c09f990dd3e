within Plants.Buildings.Components;
model ThermalResistor "Heat flow in proportion to the temperature drop"
  extends BaseClasses.HeatPath;
  parameter Units.ThermalResistance R "Resistance";
equation
  Q_flow = dT/R;
end ThermalResistor;
