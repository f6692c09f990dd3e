within Plants.Buildings.Components;
model LayeredWall "Wall whose mass lies in layers between an inner film and the insulation"
  parameter Integer n(min = 2) = 3 "Number of layers";
  parameter Units.HeatCapacity C "Capacity of all layers together";
  parameter Units.ThermalResistance R_in "Resistance from the inside to the middle of the mass";
  parameter Units.ThermalResistance R_out "Resistance from the middle of the mass to the outside";
  final parameter Units.ThermalResistance R_mass = R_in*R_out/(R_in + R_out)
    "Resistance from the first layer to the last, which is less than either of the others";

  input Units.Power gain "Sun absorbed by the outermost layer";
  Interfaces.HeatPort inside "Room side"
    annotation(Placement(transformation(extent = {{-110, -10}, {-90, 10}})));
  Interfaces.HeatPort outside "Outdoor side"
    annotation(Placement(transformation(extent = {{90, -10}, {110, 10}})));

  HeatCapacitor layer[n](each C = C/n) "Layers, from the inside out";
  ThermalResistor joint[n - 1](each R = R_mass/(n - 1)) "Conduction from each layer to the next";
  ThermalResistor film(R = R_in - R_mass/2) "Inside to the first layer";
  ThermalResistor insulation(R = R_out - R_mass/2) "Last layer to the outside";
  HeatSource sun(Q_flow = gain) "Absorbed sun";
equation
  connect(inside, film.port_a);
  connect(film.port_b, layer[1].port);
  for k in 1:n - 1 loop
    connect(layer[k].port, joint[k].port_a);
    connect(joint[k].port_b, layer[k + 1].port);
  end for;
  connect(sun.port, layer[n].port);
  connect(layer[n].port, insulation.port_a);
  connect(insulation.port_b, outside);
  annotation(
    Documentation(info = "<html>
<pre>C/n dT[k]/dt = (T[k-1] - 2 T[k] + T[k+1]) (n - 1)/R_mass</pre>
<p>for an inner layer. The total capacity and resistance equal those of one node between
<code>R_in</code> and <code>R_out</code>.</p>
</html>"),
    Icon(graphics = {
      Rectangle(extent = {{-90, -100}, {90, 100}}, fillColor = {235, 215, 180},
        fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-30, -100}, {30, 100}}, fillColor = {190, 190, 190},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 105}, {150, 140}}, textString = "%name")}));
end LayeredWall;
