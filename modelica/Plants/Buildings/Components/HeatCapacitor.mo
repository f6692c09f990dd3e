within Plants.Buildings.Components;
model HeatCapacitor "Body at one temperature, initially at rest"
  parameter Units.HeatCapacity C "Heat capacity";
  Interfaces.HeatPort port "Surface of the body";
  Units.Temperature T(start = 293.15, stateSelect = StateSelect.always) "Temperature";
equation
  port.T = T;
  C*der(T) = port.Q_flow;
initial equation
  der(T) = 0;
end HeatCapacitor;
