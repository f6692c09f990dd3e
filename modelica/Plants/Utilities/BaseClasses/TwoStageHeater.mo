within Plants.Utilities.BaseClasses;
partial model TwoStageHeater "Water heater, but for any extra heat into the boiler's water"
  extends Interfaces.PartialWaterHeater;
  parameter Units.Mass M_warm = 75 "Water in the heat pump's tank";
  parameter Units.Mass M_hot = 25 "Water in the boiler";
  parameter Real C_flue(unit = "kJ/K") = 20 "Heat capacity of the flue";
  parameter Units.ThermalResistanceKW R_flue = 0.7 "Resistance from the flue to the water";
  parameter Units.MassFlow warmDraw = 1.5 "Warm water drawn between the two stages";
  parameter Units.Ratio carnotShare = 0.5 "Heat pump's performance as a share of Carnot's";
  parameter Units.PowerKW stackLoss = 15 "Stack loss with the flue 150 K above ambient";
  parameter Units.Celsius T_feed = 12 "Temperature of the feed water";
  parameter Units.Celsius T_ambient = 10 "Temperature of the air, which is the heat pump's source";
protected
  constant Real cp(unit = "kJ/(kg.K)") = 4.19 "Specific heat of water";
  constant Units.TemperatureDifference approach = 5 "Condenser's excess over the warm water";
  constant Units.TemperatureDifference dT_rated = 150 "Flue's excess at which stackLoss holds";
  Units.PowerKW Q_extra "Extra heat into the boiler's water";
  Units.PowerKW Q_water(nominal = 100) "Heat from the flue to the water";
  Units.Celsius T_condenser "Temperature at which the heat pump delivers";
equation
  cp*M_warm*der(T_warm) = Q_pump - cp*(draw + warmDraw)*(T_warm - T_feed);
  T_condenser = T_warm + approach;
  power = Q_pump*(T_condenser - T_ambient)/(carnotShare*(T_condenser + Units.zeroCelsius));

  Q_water = (T_flue - T_hot)/R_flue;
  C_flue*der(T_flue) = Q_burner - Q_water;
  cp*M_hot*der(T_hot) = Q_water + Q_extra - cp*draw*(T_hot - T_warm);
  gas = Q_burner + stackLoss*noEvent(max((T_flue - T_ambient)/dT_rated, 0))^1.5;
initial equation
  der(T_warm) = 0;
  der(T_flue) = 0;
  der(T_hot) = 0;
end TwoStageHeater;
