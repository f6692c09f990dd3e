package Linear "Models whose matrices have closed forms"
  model Tanks "A tank that drains into a second, each through an orifice"
    model Tank
      Real h(unit = "m", start = 1, fixed = true);
    end Tank;
    parameter Real area = 4, k = 0.002;
    input Real feed(unit = "m3/s", start = 0.003);
    input Real leak(unit = "m3/s", start = 0);
    output Real outflow(unit = "m3/s");
    output Real p(unit = "Pa");
    Tank upper, lower;
  equation
    area * der(upper.h) = feed - k * sqrt(upper.h);
    2 * area * der(lower.h) = k * sqrt(upper.h) - k * sqrt(lower.h) - leak;
    outflow = k * sqrt(lower.h) + leak;
    p = 101325 + 9810 * lower.h;
  end Tanks;

  model Awkward "An upright pendulum, two bodies that share heat, a trace and a clipped input"
    input Real torque(start = 0);
    input Real valve(start = 0.5);
    input Real heat(start = 0);
    output Real flow_rate = min(valve, 1);
    Real angle(start = 3, fixed = true), speed(start = 0, fixed = true);
    Real T1(start = 300, fixed = true), T2(start = 400, fixed = true);
    Real trace(start = 1e-11, fixed = true);
  equation
    der(angle) = speed;
    der(speed) = torque - 9 * sin(angle) - 0.1 * speed;
    der(T1) = 0.003 * (T2 - T1) + heat;
    der(T2) = 0.001 * (T1 - T2);
    der(trace) = 4e-12 - 1e12 * trace ^ 2;
  end Awkward;
end Linear;
