model Awkward "A tank with all that makes a filter's model hard to export"
  parameter Real area(unit = "m2") = 2;
  parameter Real k = 0.8 "Of the outlet; estimated, so it becomes an input";
  parameter Real tau = 3*area "Calculated";
  input Real feed(unit = "m3/s", start = 1);
  input Real rain(start = 0);
  output Real level(unit = "m", start = 1, min = 0);
  output Real q(start = 1) "From an algebraic loop";
  output Real volume(start = 0, fixed = true) "Never settles";
  Real spill "Switches, and is no output";
  Real warmth(start = 0, fixed = true) "Follows the time";
initial equation
  der(level) = 0;
equation
  q + 0.2*q^3 = k*sqrt(level);
  spill = if level > 1.5 then 0.3*(level - 1.5)^2 else 0;
  area*der(level) = feed + rain + 0.01*warmth - q - spill;
  der(volume) = q;
  tau*der(warmth) = sin(time/20) - warmth;
  assert(level < 6, "the tank is full");
end Awkward;
