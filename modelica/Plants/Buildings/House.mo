within Plants.Buildings;
model House "House as a network of four heat capacities"
  import Plants.Units.{kilowatt, kilowattHour, zeroCelsius};
  extends BaseClasses.ParameterisedHouse;

  Components.HeatCapacitor sensor(C = Cs*kilowattHour) "Temperature sensor";
  Components.HeatCapacitor room(C = Cr*kilowattHour) "Room air";
  Components.HeatCapacitor heater(C = Ch*kilowattHour) "Heater";
  Components.HeatCapacitor envelope(C = Ce*kilowattHour) "Walls and roof";
  Components.ThermalResistor sensorFilm(R = Rrs/kilowatt) "Room to sensor";
  Components.ThermalResistor heaterSurface(R = Rrh/kilowatt) "Heater to room";
  Components.ThermalResistor innerSurface(R = Rre/kilowatt) "Room to envelope";
  Components.ThermalResistor insulation(R = Rea/kilowatt) "Envelope to outdoors";
  Components.ThermalResistor leakage(R = Rra/kilowatt) "Room to outdoors";
  Components.HeatSource element(Q_flow = u*kilowatt) "Heating element";
  Components.HeatSource windowSun(Q_flow = Aw*Phi) "Sun through the windows";
  Components.HeatSource envelopeSun(Q_flow = Ae*Phi) "Sun on the envelope";
  Components.TemperatureSource outdoors(T = Ta + zeroCelsius) "Outdoor air";
equation
  connect(element.port, heater.port);
  connect(windowSun.port, room.port);
  connect(envelopeSun.port, envelope.port);
  connect(room.port, sensorFilm.port_a);
  connect(sensorFilm.port_b, sensor.port);
  connect(heater.port, heaterSurface.port_a);
  connect(heaterSurface.port_b, room.port);
  connect(room.port, innerSurface.port_a);
  connect(innerSurface.port_b, envelope.port);
  connect(envelope.port, insulation.port_a);
  connect(insulation.port_b, outdoors.port);
  connect(room.port, leakage.port_a);
  connect(leakage.port_b, outdoors.port);
  Tr = room.T - zeroCelsius;
  Ts = sensor.T - zeroCelsius;
  annotation(
    experiment(StopTime = 86400, Interval = 60, Tolerance = 1e-8),
    Documentation(info = "<html>
<pre>
Cs dTs/dt = (Tr - Ts)/Rrs
Cr dTr/dt = (Ts - Tr)/Rrs + (Th - Tr)/Rrh + (Te - Tr)/Rre + (Ta - Tr)/Rra + Aw Phi
Ch dTh/dt = (Tr - Th)/Rrh + u
Ce dTe/dt = (Tr - Te)/Rre + (Ta - Te)/Rea + Ae Phi
</pre>
<p>for sensor s, room r, heater h and envelope e. The time constants run from 35 s to 7.6 h, so one
explicit Euler step a minute will not do.</p>
</html>"));
end House;
