package Steady "Plants whose steady states have closed forms"
  model Car "The charge never settles, and nothing depends on it until `full`"
    parameter Real full = 1e9;
    input Real u(start = 3e3);
    output Real charge(start = 0.2, fixed = true);
    output Real y(start = 3e3, fixed = true);
  equation
    20 * der(y) = (u - 4e-6 * u^2) * min(1, 1 - (charge - full)) - y;
    2.16e8 * der(charge) = y;
  end Car;

  model Tank "Starts nearly empty, where Newton's step is far too short, and rests at y = u^2"
    input Real u(start = 1);
    output Real y(start = 1e-8, fixed = true);
  equation
    5 * der(y) = u - sqrt(y);
  end Tank;

  model Bistable "From 0.1 it rests at y = sqrt(u), while Newton's step leads to the saddle at 0"
    input Real u(start = 1);
    output Real y(start = 0.1, fixed = true);
  equation
    der(y) = u * y - y^3;
  end Bistable;

  model Ageing "The gain halves at 30 s"
    input Real u(start = 0);
    output Real y(start = 0, fixed = true);
  equation
    2 * der(y) = (if time < 30 then 1 else 0.5) * u - y;
  end Ageing;

  model Chiller "Gordon and Ng's power curve"
    parameter Real Rth = 6e-6;
    input Real Qset(unit = "W", start = 1.5e6);
    output Real Q(unit = "W", start = 1.5e6);
    output Real P(unit = "W");
  initial equation
    der(Q) = 0;
  equation
    180 * der(Q) = Qset - Q;
    P = (Q + 200 * 280 + 1e5 * 22 / 302) * 302 / (280 - Rth * Q) - Q;
  end Chiller;

  model Reactor "A cooled tank with a first-order reaction"
    parameter Real k0 = 2e5;
    input Real feed(start = 1);
    input Real cooling(start = 1);
    Real c(start = 0.5, fixed = true);
    output Real T(start = 330, fixed = true);
    output Real product;
  equation
    product = k0 * exp(-4000 / T) * c;
    10 * der(c) = feed * (1 - c) - product;
    10 * der(T) = feed * (340 - T) + 30 * product - cooling * (T - 300);
  end Reactor;
end Steady;
