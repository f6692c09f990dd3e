within Plants.Buildings.BaseClasses;
partial model HeatPath "Path that carries heat between two ports and stores none"
  Interfaces.HeatPort port_a "Upstream port";
  Interfaces.HeatPort port_b "Downstream port";
  Units.TemperatureDifference dT "Temperature drop from a to b";
  Units.Power Q_flow "Heat flow from a to b";
equation
  dT = port_a.T - port_b.T;
  port_a.Q_flow = Q_flow;
  port_b.Q_flow = -Q_flow;
end HeatPath;
