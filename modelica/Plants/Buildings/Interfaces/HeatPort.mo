within Plants.Buildings.Interfaces;
connector HeatPort "Point through which heat flows"
  Units.Temperature T(start = 293.15) "Temperature";
  flow Units.Power Q_flow "Heat flow into the component";
end HeatPort;
