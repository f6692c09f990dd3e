package Toy "Small models with closed-form behaviour"
  model Lag "y follows gain * u + d"
    parameter Real tau(unit = "s") = 2;
    parameter Real gain = 1;
    input Real u(unit = "kW", start = 0);
    input Real d(unit = "kW", start = 0);
    output Real y(unit = "kW") "Heat delivered";
    output Real direct(unit = "kW") "Feeds through";
  initial equation
    der(y) = 0;
  equation
    tau * der(y) = gain * u + d - y;
    direct = 2 * u;
  end Lag;

  model MeteredLag "Lag with an energy meter"
    extends Lag;
    output Real E(unit = "kJ", start = 0, fixed = true);
  equation
    der(E) = y;
  end MeteredLag;

  model LagInWatts "Lag, under other names and in other units"
    parameter Real tau(unit = "s") = 2;
    input Real heat(unit = "W", start = 0);
    input Real d(unit = "kW", start = 0);
    output Real level(unit = "W");
    output Real percent "The level in hundredths of a kW, plus 5, with no unit";
  initial equation
    der(level) = 0;
  equation
    tau * der(level) = heat + 1000 * d - level;
    percent = level / 10 + 5;
  end LagInWatts;

  model Gain "Has no state, so it feeds through"
    parameter Real k = 1;
    input Real u(start = 0);
    output Real y;
  equation
    y = k * u;
  end Gain;

  model Integrator
    input Real u(start = 0);
    output Real y(start = 0, fixed = true);
  equation
    der(y) = u;
  end Integrator;
end Toy;
