within Plants.GasLift.BaseClasses;
package Rig "Dimensions and fluid properties of the rig"
  constant Units.Length D = 0.02 "Bore of hose and riser";
  constant Units.Length L = 4 "Length of hose and riser together";
  constant Units.Length H = 2.2 "Height of the riser";
  constant Units.Area A = 3.141592653589793*D^2/4 "Cross-section";
  constant Units.Volume V = A*L "Volume of hose and riser";
  constant Units.Density rho_l = 996.57 "Density of water";
  constant Real mu(unit = "Pa.s") = 8.53e-4 "Viscosity of water";
  constant Real kf(unit = "Pa.s/m3") = 128*mu*L/(3.14*D^4) "Laminar friction, with pi as published";
  constant Real M(unit = "kg/mol") = 0.029 "Molar mass of air";
  constant Real R(unit = "J/(mol.K)") = 8.314 "Gas constant";
  constant Real g(unit = "m/s2") = 9.81 "Acceleration of gravity";
  constant Units.Temperature T = 296 "Temperature of both fluids";
  constant Units.Pressure p_atm = 101000 "Pressure beyond the top valve";
  constant Units.Temperature T_standard = 298.15 "Temperature of a standard litre";
  constant Units.Pressure p_standard = 101325 "Pressure of a standard litre";
end Rig;
