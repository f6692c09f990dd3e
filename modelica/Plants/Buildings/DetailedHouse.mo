within Plants.Buildings;
model DetailedHouse "House with two zones, layered walls, nonlinear radiators and draught"
  import Plants.Units.{kilowatt, kilowattHour, zeroCelsius};
  extends BaseClasses.ParameterisedHouse;
  parameter Units.Ratio floorShare = 0.6 "Living zone's share of the building";
  parameter Units.Ratio heatShare = 0.65 "Living zone's share of the heating power";
  parameter Units.Ratio sunShare = 0.8 "Living zone's share of the window area";
  parameter Units.ThermalResistanceKW Rzz = 1 "Resistance between the zones";
  parameter Units.PowerKW u_rated = 10 "Power at which the radiators have the resistance Rrh";
  parameter Units.Ratio radiatorExponent = 1.3 "Exponent of the radiators' characteristic";
  parameter Units.TemperatureDifference dT_rated = 20
    "Excess over outdoors at which the leakage has the resistance Rra";
  parameter Units.Ratio leakageExponent = 1.2 "Exponent of the leakage, above 1 for stack draught";
  parameter Integer nLayers(min = 2) = 3 "Number of layers in a wall" annotation(Evaluate = true);

  Components.Zone living(
    share = floorShare, u = heatShare*u*kilowatt, windowGain = sunShare*Aw*Phi,
    wallGain = floorShare*Ae*Phi, Cr = Cr*kilowattHour, Ch = Ch*kilowattHour,
    Ce = Ce*kilowattHour, Rrh = Rrh/kilowatt, Rre = Rre/kilowatt, Rea = Rea/kilowatt,
    Rra = Rra/kilowatt, u_rated = u_rated*kilowatt, radiatorExponent = radiatorExponent,
    dT_rated = dT_rated, leakageExponent = leakageExponent, nLayers = nLayers)
    "Sunny zone, with the sensor";
  Components.Zone back(
    share = 1 - floorShare, u = (1 - heatShare)*u*kilowatt, windowGain = (1 - sunShare)*Aw*Phi,
    wallGain = (1 - floorShare)*Ae*Phi, Cr = Cr*kilowattHour, Ch = Ch*kilowattHour,
    Ce = Ce*kilowattHour, Rrh = Rrh/kilowatt, Rre = Rre/kilowatt, Rea = Rea/kilowatt,
    Rra = Rra/kilowatt, u_rated = u_rated*kilowatt, radiatorExponent = radiatorExponent,
    dT_rated = dT_rated, leakageExponent = leakageExponent, nLayers = nLayers)
    "Shaded zone, which nothing measures";
  Components.ThermalResistor partitionWall(R = Rzz/kilowatt) "Inner walls and doors";
  Components.HeatCapacitor sensor(C = Cs*kilowattHour) "Temperature sensor";
  Components.ThermalResistor sensorFilm(R = Rrs/kilowatt) "Living zone to sensor";
  Components.TemperatureSource outdoors(T = Ta + zeroCelsius) "Outdoor air";
equation
  connect(living.inside, partitionWall.port_a);
  connect(partitionWall.port_b, back.inside);
  connect(living.inside, sensorFilm.port_a);
  connect(sensorFilm.port_b, sensor.port);
  connect(living.outside, outdoors.port);
  connect(back.outside, outdoors.port);
  Tr = living.room.T - zeroCelsius;
  Ts = sensor.T - zeroCelsius;
  annotation(
    experiment(StopTime = 86400, Interval = 60, Tolerance = 1e-8),
    Documentation(info = "<html>
<pre>heat from living to back = (living.room.T - back.room.T)/Rzz</pre>
<p>joins two <a href=\"modelica://Plants.Buildings.Components.Zone\">zones</a>, which divide the
capacities and conductances of <a href=\"modelica://Plants.Buildings.House\">House</a> between them.
<code>Tr</code> and the sensor belong to the living zone, which gets more than its share of heat
and sun. The added parameters are plausible values, fitted to no building.</p>
</html>"));
end DetailedHouse;
