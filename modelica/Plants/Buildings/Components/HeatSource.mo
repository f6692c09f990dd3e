within Plants.Buildings.Components;
model HeatSource "Prescribed heat flow"
  input Units.Power Q_flow "Heat delivered";
  Interfaces.HeatPort port "Where the heat goes";
equation
  port.Q_flow = -Q_flow;
end HeatSource;
