within Plants.Buildings.Interfaces;
partial model PartialHouse "Inputs and outputs of a house"
  input Units.PowerKW u(start = 10, nominal = 10) "Heating power";
  input Units.Celsius Ta(start = 5) "Outdoor temperature";
  input Units.Irradiance Phi(start = 0) "Solar irradiance";
  output Units.Celsius Tr "Room temperature";
  output Units.Celsius Ts "Temperature of the sensor";
end PartialHouse;
