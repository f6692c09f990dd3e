within Plants.Buildings.Components;
model Zone "Share of a house, with its own air, radiator, wall and leakage"
  parameter Units.Ratio share "Share of the house's capacities and conductances";
  parameter Units.HeatCapacity Cr "House's capacity of room air";
  parameter Units.HeatCapacity Ch "House's capacity of radiators";
  parameter Units.HeatCapacity Ce "House's capacity of the envelope";
  parameter Units.ThermalResistance Rrh "House's rated resistance from room to radiators";
  parameter Units.ThermalResistance Rre "House's resistance from room to envelope";
  parameter Units.ThermalResistance Rea "House's resistance from envelope to outdoors";
  parameter Units.ThermalResistance Rra "House's rated resistance from room to outdoors";
  parameter Units.Power u_rated "House's heating power at which Rrh holds";
  parameter Units.Ratio radiatorExponent "Exponent of the radiator's characteristic";
  parameter Units.TemperatureDifference dT_rated "Excess over outdoors at which Rra holds";
  parameter Units.Ratio leakageExponent "Exponent of the leakage";
  parameter Integer nLayers(min = 2) = 3 "Number of layers in the wall";

  input Units.Power u "Heating power of this zone";
  input Units.Power windowGain "Sun through this zone's windows";
  input Units.Power wallGain "Sun on this zone's wall";
  Interfaces.HeatPort inside "Air of the zone"
    annotation(Placement(transformation(extent = {{-110, -10}, {-90, 10}})));
  Interfaces.HeatPort outside "Outdoor air"
    annotation(Placement(transformation(extent = {{90, -10}, {110, 10}})));

  HeatCapacitor room(C = share*Cr) "Air";
  HeatCapacitor heater(C = share*Ch) "Body of the radiator";
  PowerLawResistor radiator(R = Rrh/share, dT_rated = Rrh*u_rated, exponent = radiatorExponent)
    "Surface of the radiator";
  PowerLawResistor leakage(R = Rra/share, dT_rated = dT_rated, exponent = leakageExponent)
    "Windows and draught";
  LayeredWall wall(n = nLayers, C = share*Ce, R_in = Rre/share, R_out = Rea/share, gain = wallGain)
    "Outer wall";
  HeatSource element(Q_flow = u) "Heating element";
  HeatSource sun(Q_flow = windowGain) "Sun through the windows";
equation
  connect(inside, room.port);
  connect(sun.port, room.port);
  connect(element.port, heater.port);
  connect(heater.port, radiator.port_a);
  connect(radiator.port_b, room.port);
  connect(room.port, wall.inside);
  connect(wall.outside, outside);
  connect(room.port, leakage.port_a);
  connect(leakage.port_b, outside);
  annotation(
    Documentation(info = "<html>
<pre>
share Cr dTr/dt = radiator - leakage - wall + windowGain + heat through the inside port
share Ch dTh/dt = u - radiator
</pre>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}, fillColor = {235, 215, 180},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-90, -80}, {70, 80}}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end Zone;
