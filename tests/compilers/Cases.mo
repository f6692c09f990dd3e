package Cases "Modelica as control engineers write it. closed_forms.py has each model's y."
  connector Pin
    Real e;
    flow Real f;
  end Pin;
  connector RealInput = input Real;
  connector RealOutput = output Real;
  connector FluidPort
    Real p;
    flow Real m;
    stream Real h;
  end FluidPort;
  model Source Pin pin; parameter Real q; equation pin.f = -q; end Source;
  model Load Pin pin; equation pin.e = pin.f; end Load;
  model Resistor
    Pin a, b;
    parameter Real R = 1;
  equation
    a.f + b.f = 0;
    a.e - b.e = R*a.f;
  end Resistor;
  model Capacitor Pin pin(e(start = 0, fixed = true)); equation der(pin.e) = pin.f; end Capacitor;
  model Potential Pin pin; parameter Real e; equation pin.e = e; end Potential;
  block Level parameter Real k; RealOutput out = k; end Level;
  block Reader RealInput u; end Reader;
  model Ramp parameter Real k = 1; Real v = k*time; end Ramp;
  model Decay parameter Real k, x0; Real x(start = x0, fixed = true); equation der(x) = -k*x; end Decay;
  record Data parameter Real a = 1; parameter Real b = 2*a; end Data;
  model UsesData parameter Data r; Real v = r.a*time + r.b; end UsesData;
  type Mode = enumeration(off, low, high);

  // Composition

  model Connectors
    Potential supply(e = 2);
    parameter Integer n = 3;
    Resistor chain[n](R = {1, 1, 2});
    Capacitor store;
    Real y = store.pin.e;
  equation
    connect(supply.pin, chain[1].a);
    for i in 1:n - 1 loop
      connect(chain[i].b, chain[i + 1].a);
    end for;
    connect(chain[n].b, store.pin);
  end Connectors;

  model ComponentArray
    parameter Real x0 = 2;
    Decay lag[3](k = {1, 2, 3}, each x0 = x0);
    Real y[3] = lag.x;
  end ComponentArray;

  model Redeclare
    partial model Base Real v; end Base;
    model Plain extends Base; equation v = time; end Plain;
    model Square extends Base; parameter Real k = 2; equation v = k*time^2; end Square;
    model Holder replaceable Plain part constrainedby Base; end Holder;
    Holder kept, swapped(redeclare Square part(k = 3));
    Real y[2] = {kept.part.v, swapped.part.v};
  end Redeclare;

  model InnerOuter
    model World parameter Real g = 1; end World;
    model Body outer World world; Real v = world.g*time; end Body;
    parameter Real g = 3;
    inner World world(g = g);
    Body body;
    Real y = body.v;
  end InnerOuter;

  model Mixing
    model Feed parameter Real m; input Real h; FluidPort port; equation port.m = -m; port.h = h; end Feed;
    model Drain FluidPort port; Real h = inStream(port.h); equation port.p = 1; port.h = 0; end Drain;
    Feed a(m = 1, h = 10), b(m = 3, h = time), leaving(m = -1, h = 50);
    Drain drain;
    Real y = drain.h;
  equation
    connect(a.port, drain.port);
    connect(b.port, drain.port);
    connect(leaving.port, drain.port);
  end Mixing;

  model FlowReversal
    model Pump FluidPort port; equation port.m = time - 1; port.h = 10; end Pump;
    model Tank FluidPort port; Real h = actualStream(port.h); equation port.p = 1; port.h = 5; end Tank;
    Pump pump;
    Tank tank;
    Real y = tank.h;
  equation
    connect(pump.port, tank.port);
  end FlowReversal;

  // Functions and arrays

  model Functions
    function affine
      input Real a;
      input Real b = 5;
      input Real c = 100;
      output Real z;
    algorithm
      z := a - 3*b + c;
    end affine;
    function both input Real x; output Real a, b; algorithm a := x + 1; b := 2*x; end both;
    Real p, q;
    Real y[4] = {affine(b = 2, a = time), affine(time, c = 7), p, q};
  equation
    (p, q) = both(time);
  end Functions;

  model Lookup
    function interpolate
      input Real u;
      input Real table[:, 2];
      output Real z;
    algorithm
      z := table[1, 2];
      for i in 1:size(table, 1) - 1 loop
        if u >= table[i, 1] then
          z := table[i, 2]
            + (u - table[i, 1])*(table[i + 1, 2] - table[i, 2])/(table[i + 1, 1] - table[i, 1]);
        end if;
      end for;
    end interpolate;
    parameter Real table[4, 2] = [0, 0; 1, 2; 2, 1; 4, 5];
    Real y = interpolate(time, table);
  end Lookup;

  model StateSpace
    parameter Real A[2, 2] = [0, 1; -1, 0];
    Real y[2](start = {1, 0}, each fixed = true);
  equation
    der(y) = A*y;
  end StateSpace;

  model Cascade
    parameter Integer n = 6;
    Real y[n](start = cat(1, {1}, zeros(n - 1)), each fixed = true);
  equation
    der(y[1]) = -y[1];
    for i in 2:n loop
      der(y[i]) = y[i - 1] - y[i];
    end for;
  end Cascade;

  model Rounding
    Real x = -time - 0.1;
    Real y[5] = {mod(x, 1), rem(x, 1), div(x, 1), ceil(x), integer(x)};
  end Rounding;

  // Loops and initialisation

  model LinearLoop
    Real y[4];
  equation
    [4, 1, 0, 1; 1, 5, 2, 0; 0, 2, 6, 1; 1, 0, 1, 7]*y = {1, time, 2, -time};
  end LinearLoop;

  model NonlinearLoop
    Real a(start = 2), b(start = 1), x(start = 0, fixed = true);
    Real y[3] = {a, b, x};
  equation
    a*b = 2*(1 + time)^2;
    a^2 + b^2 = 5*(1 + time)^2;
    der(x) = a;
  end NonlinearLoop;

  model NegativeRoot Real y(start = -1); equation y^2 = 1 + time; end NegativeRoot;

  model SteadyStart
    parameter Real u = 8;
    Real y(start = 1);
  initial equation
    der(y) = 0;
  equation
    der(y) = u - y^3;
  end SteadyStart;

  model FreeParameter
    parameter Real slope = 1;
    parameter Real tau(fixed = false, start = 1);
    Real y(start = 1, fixed = true);
  initial equation
    der(y) = slope;
  equation
    tau*der(y) = 4 - y;
  end FreeParameter;

  model StartOfOpposite Real x, y(start = 3); equation y = -x; der(x) = -x; end StartOfOpposite;

  model StartOverType
    type Temperature = Real(start = 288);
    Temperature x, y(start = 300);
  equation
    y = x;
    der(x) = -x;
  end StartOverType;

  model InitialAssertion Real y = time; initial equation assert(y < 0.5, "late"); end InitialAssertion;

  // Conditions

  model IfEquation
    Real y(start = 0, fixed = true);
  equation
    if time < 1 then der(y) = 1; elseif time < 2 then der(y) = 2; else der(y) = -1; end if;
  end IfEquation;

  model BranchesInOtherOrder
    Real a, b, y = 10*a + b;
  equation
    if time < 1 then a = 1; b = 2; else b = 3; a = 4; end if;
  end BranchesInOtherOrder;

  model Kinks
    Real y[3](each start = 0, each fixed = true);
  equation
    der(y) = {min(max(time, 0), 1), abs(time - 1), noEvent(if time > 1 then 1 else 0)};
  end Kinks;

  model AntiWindup
    Real y(start = 0, fixed = true);
  equation
    der(y) = if y >= 1 then 0 else 1;
  end AntiWindup;

  model EmptyingTank
    Real y(start = 1, fixed = true);
  equation
    der(y) = -sqrt(noEvent(max(y, 0)));
  end EmptyingTank;

  model Schedule
    parameter Real levels[3] = {5, 7, 9};
    Integer i = integer(time) + 1;
    Real y = levels[i];
  end Schedule;

  // Each of these would be alone in a model at rest, where the solver takes long steps.

  model Pulse
    Real y(start = 0, fixed = true);
  equation
    der(y) = if abs(time - 1.0015) < 0.0005 then 1000 else 0;
  end Pulse;

  model PulseInFunction
    function profile
      input Real t;
      output Real z;
    algorithm
      z := if t > 1.001 and t < 1.011 then 100 else 0;
    end profile;
    Real y(start = 0, fixed = true);
  equation
    der(y) = profile(time);
  end PulseInFunction;

  model Bump
    Real y(start = 0, fixed = true);
  equation
    der(y) = 1e4*max(0, 0.01 - abs(time - 1.011));
  end Bump;

  model SquareWave
    Real y(start = 0, fixed = true);
  equation
    der(y) = if sin(2*3.141592653589793*time/0.04375) > 0 then 1 else 0;
  end SquareWave;

  model PulseWidth
    Real y(start = 0, fixed = true);
  equation
    der(y) = noEvent(if mod(time, 0.01) < 0.003 then 1 else 0);
  end PulseWidth;

  // Parameters that can be set

  model Dependent
    parameter Real c = sqrt(b), b = 2*a, a = 2;
    Real y(start = c, fixed = true);
  equation
    b*der(y) = -y;
  end Dependent;

  model IntegerAndBoolean
    parameter Integer n = 3;
    parameter Boolean on = true;
    Real y = if on then time^n + n/2 else -time*n;
  end IntegerAndBoolean;

  model Enumeration
    parameter Mode mode = Mode.low;
    Real y = (if mode == Mode.off then 0 elseif mode < Mode.high then time else 2*time)
      + Integer(mode);
  end Enumeration;

  model RecordDefaults parameter Data data; UsesData part(r = data); Real y = part.v; end RecordDefaults;

  model RecordModified
    parameter Data data(a = 2);
    UsesData part(r = data);
    Real y = part.v;
  end RecordModified;

  model RecordFromParameter
    parameter Real gain = 2;
    parameter Data data(a = gain);
    UsesData part(r = data);
    Real y = part.v;
  end RecordFromParameter;

  model FilledModifier
    parameter Real rate = 2;
    Ramp ramps[2](k = fill(rate, 2));
    Real y = sum(ramps.v);
  end FilledModifier;

  // Parameters that shape the model

  model OptionalPart
    parameter Boolean on = true;
    Source always(q = 1), extra(q = 2) if on;
    Load load;
    Real y = load.pin.e;
  equation
    connect(always.pin, load.pin);
    connect(extra.pin, load.pin);
  end OptionalPart;

  model OptionalConnection
    parameter Real threshold = 1;
    Level high(k = 3), low(k = 1);
    Reader reader;
    Real y = reader.u;
  equation
    if threshold > 0 then connect(high.out, reader.u); else connect(low.out, reader.u); end if;
  end OptionalConnection;

  model ChosenConnector
    parameter Integer j = 1;
    Level levels[2](k = {10, 20});
    Reader reader;
    Real y = reader.u;
  equation
    connect(levels[j].out, reader.u);
  end ChosenConnector;

  model ComponentCount
    parameter Integer count = 3;
    Ramp ramps[count];
    Real y = sum(ramps.v) + count;
  end ComponentCount;

  model SumOverRange
    parameter Integer last = 2;
    Real y;
  equation
    y = sum(i*time for i in 1:last);
  end SumOverRange;

  model OptionalLag
    parameter Real tau = 1;
    Real y(start = 0);
  equation
    if tau > 0 then tau*der(y) = 1 - y; else y = 1; end if;
  end OptionalLag;

  model OptionallyFixed
    parameter Boolean known = false;
    Real x(start = 1), y(start = 4, fixed = known);
  equation
    der(x) = -x;
    y = 2*x;
  end OptionallyFixed;
end Cases;
