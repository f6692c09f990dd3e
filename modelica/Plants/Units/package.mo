within Plants;
package Units "Physical quantities, and the factors between their units"
  constant Temperature zeroCelsius = 273.15 "Absolute temperature of 0 degC";
  constant Real kilowatt(unit = "W/kW") = 1000 "Watts in a kilowatt";
  constant Real kilowattHour(unit = "J/(kW.h)") = 3.6e6 "Joules in a kilowatt hour";
  constant Real hour(unit = "s/h") = 3600 "Seconds in an hour";
  constant Real litrePerMinute(unit = "m3.min/(s.L)") = 1/60000 "One litre a minute, in m3/s";
end Units;
