within Plants.Buildings.BaseClasses;
partial model ParameterisedHouse "A house's interface with the eleven parameters of the paper"
  extends Interfaces.PartialHouse;
  parameter Units.HeatCapacityKWh Cs = 0.0549 "Capacity of the sensor";
  parameter Units.HeatCapacityKWh Cr = 0.0928 "Capacity of the room air";
  parameter Units.HeatCapacityKWh Ch = 0.889 "Capacity of the heater";
  parameter Units.HeatCapacityKWh Ce = 3.32 "Capacity of the envelope";
  parameter Units.ThermalResistanceKW Rrs = 1.89 "Resistance from room to sensor";
  parameter Units.ThermalResistanceKW Rrh = 0.146 "Resistance from room to heater";
  parameter Units.ThermalResistanceKW Rre = 0.897 "Resistance from room to envelope";
  parameter Units.ThermalResistanceKW Rea = 4.38 "Resistance from envelope to outdoors";
  parameter Units.ThermalResistanceKW Rra = 2.5 "Resistance from room to outdoors";
  parameter Units.Area Aw = 5.75 "Effective area of the windows";
  parameter Units.Area Ae = 3.87 "Effective sunlit area of the envelope";
end ParameterisedHouse;
