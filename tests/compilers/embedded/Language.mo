package Language "Each model's description gives its y at time 1, worked out by hand."
  model Base parameter Real k = 1; Real v(start = 4) = k*time; end Base;
  model Other extends Base(k = 2); end Other;
  model Holder replaceable Base part; replaceable model Kind = Base; Kind kind; end Holder;
  record Data parameter Real a = 1; parameter Real b = 2*a; end Data;
  connector Pin Real e; flow Real f; end Pin;
  function scaled input Real x; input Real k = 1; output Real y; algorithm y := k*x; end scaled;

  package Water constant Real cp = 4; end Water;
  package Brine extends Water(cp = 7); end Brine;
  partial package Fluid
    constant Real cp = 1, rho = 1, cv = rho*cp;
    replaceable record State Real T; end State;
    replaceable partial function enthalpy input State state; output Real h; end enthalpy;
  end Fluid;
  package Thin extends Fluid(cp = 4, rho = 10); end Thin;
  package Oil
    extends Fluid(cp = 2, rho = 8);
    redeclare record extends State Real p; end State;
    redeclare function extends enthalpy algorithm h := cp*state.T + state.p/rho; end enthalpy;
  end Oil;
  package HotOil extends Oil(cp = 3); end HotOil;
  model Volume replaceable package Medium = Thin constrainedby Fluid; Real q = Medium.cv*time; end Volume;

  // Packages

  model DerivedPackage "4 7" Real y[2] = {Water.cp, Brine.cp}; end DerivedPackage;

  model TwoMedia "40 16 50"
    Volume a, b(redeclare package Medium = Oil), c(Medium(cp = 5));
    Real y[3] = {a.q, b.q, c.q};
  end TwoMedia;

  model SecondLevel "3 24" Real y[2] = {HotOil.cp, HotOil.cv}; end SecondLevel;

  model ClassExtends "22 32"
    Oil.State state(T = 10, p = 16);
    Real y[2] = {Oil.enthalpy(state), HotOil.enthalpy(HotOil.State(10, 16))};
  end ClassExtends;

  model Imports "7 4 3"
    import Language.Brine.cp;
    import W = Language.Water;
    import Language.HotOil.*;
    Real y[3] = {cp, W.cp, cv/rho};
  end Imports;

  // Lookup

  model SameFunctionName "2 3"
    model Pump function curve input Real x; output Real y = 2*x; end curve; Real q = curve(time); end Pump;
    model Valve function curve input Real x; output Real y = 3*x*x; end curve; Real q = curve(time); end Valve;
    Pump pump;
    Valve valve;
    Real y[2] = {pump.q, valve.q};
  end SameFunctionName;

  model OwnSine "9 0"
    function sin input Real x; output Real y = x^2; end sin;
    Real y[2] = {sin(3), .sin(0)};
  end OwnSine;

  model BaseDoesNotSeeHeir "5 6"
    constant Real c = 5;
    model Parent Real v = c; end Parent;
    model Child extends Parent; constant Real c = 6; end Child;
    Child child;
    Real y[2] = {child.v, child.c};
  end BaseDoesNotSeeHeir;

  model ShortClassOpensNoScope "2"
    model Part parameter Real k = 1, q = 9; end Part;
    parameter Real q = 2;
    model Short = Part(k = q);
    Short s;
    Real y = s.k;
  end ShortClassOpensNoScope;

  model ShortFunctions "4 7"
    function g = scaled(k = 4);
    function h = g(k = 7);
    Real y[2] = {g(time), h(time)};
  end ShortFunctions;

  model MissingInner "3"
    model World parameter Real g = 3; end World;
    model Body outer World world; Real v = world.g; end Body;
    Body body;
    Real y = body.v;
  end MissingInner;

  // Modifiers and redeclaration

  model Dotted "5 6"
    Holder h(part.k = 5, part.v.start = 1, kind.k = 6);
    Real y[2] = {h.part.v, h.kind.v};
  end Dotted;

  model Diamond "3"
    model Root Real v; equation v = 3*time; end Root;
    model Left extends Root; end Left;
    extends Left;
    extends Root;
    Real y = v;
  end Diamond;

  model ExtendsAShortClass "6" model Six = Base(k = 6); extends Six; Real y = v; end ExtendsAShortClass;

  model AttributeAndValue "5" extends Base(k(min = 0) = 5); Real y = v; end AttributeAndValue;

  model RedeclaredValue "5 7"
    model Part replaceable parameter Real k = 1; replaceable parameter Data d; end Part;
    Part p(redeclare parameter Real k = 5, redeclare parameter Data d = Data(a = 7));
    Real y[2] = {p.k, p.d.a};
  end RedeclaredValue;

  model RedeclaredDeeply "2 3 4 2"
    model Nest Holder holder; end Nest;
    model Heir extends Holder; end Heir;
    extends Heir(redeclare Other part);
    Nest n(holder(redeclare Other part, redeclare model Kind = Other(k = 3)));
    Holder h(Kind(k = 4));
    Real y[4] = {n.holder.part.v, n.holder.kind.v, h.kind.v, part.v};
  end RedeclaredDeeply;

  model WhatARedeclarationKeeps "4 2 5 2"
    model Preset
      replaceable Base plain(k = 4);
      replaceable Base own(k = 4) constrainedby Base;
      replaceable Base constrained constrainedby Base(k = 5);
    end Preset;
    model Between extends Holder(redeclare replaceable Base part(k = 9)); end Between;
    Preset p(redeclare Other plain, redeclare Other own, redeclare Other constrained);
    Between b(redeclare Other part);
    Real y[4] = {p.plain.v, p.own.v, p.constrained.v, b.part.v};
  end WhatARedeclarationKeeps;

  model ArraysOfArrays "1 2 1 2 7 8"
    model Row Base cell[2]; end Row;
    Row same[2](each cell(k = {1, 2})), split[2](cell(k = {{5, 6}, {7, 8}}));
    Real y[6] = cat(1, same[1].cell.v, same[2].cell.v, split[end].cell.v);
  end ArraysOfArrays;

  // Records

  model InheritedConstructor "4 4"
    record Material Real k = 1; end Material;
    record Brick extends Material(k = 4); end Brick;
    function flux input Material m; input Real dT; output Real q = m.k*dT; end flux;
    parameter Material m = Brick();
    Real y[2] = {flux(Brick(), time), m.k};
  end InheritedConstructor;

  model RecordAtTwoLevels "6 8"
    model User parameter Data data; end User;
    model Fed parameter Data data(a = 2); User user(data = data); end Fed;
    Fed field(data(a = 3)), whole(data = Data(a = 4));
    Real y[2] = {field.user.data.b, whole.user.data.b};
  end RecordAtTwoLevels;

  model RecordsInAFunction "3 12"
    record Row Real a = 1; Real v[2] = {a, 2*a}; end Row;
    function build input Real x; output Row r(a = x); protected Row t[2]; algorithm
      t[2].v[1] := 7;
      t.a := {5, 6};
      r.v[2] := t[2].v[1] + t[1].a;
    end build;
    Row row = build(3*time);
    Real y[2] = row.v;
  end RecordsInAFunction;

  model ArrayOfRecords "2 6 3"
    parameter Data table[:] = {Data(), Data(a = 3)};
    Integer i = integer(time + 1.5);
    Real y[3] = cat(1, table.b, {table[i].a});
  end ArrayOfRecords;

  // Functions and arrays

  model SeveralIterators "12 21" Real m[3, 2] = {10*i + j for j in 1:2, i in 1:3}; Real y[2] = {m[1, 2], m[2, 1]}; end SeveralIterators;

  model Reductions "3 6 9 1 4"
    Real v[2] = {1, 2};
    Real y[5] = cat(1, sum(i*v for i in 1:2), {sum({i*v for i in 1:2})}, array(i^2 for i in 1:2));
  end Reductions;

  model NamedArguments "3" Real y = homotopy(simplified = 1, actual = 3*time); end NamedArguments;

  model Loops "6 120 4"
    function halvings input Integer n; output Integer count = 0; protected Integer left = n; algorithm
      while true loop
        if left <= 1 then break; end if;
        left := div(left, 2);
        count := count + 1;
      end while;
    end halvings;
    function factorial input Integer n; output Integer y = if n <= 1 then 1 else n*factorial(n - 1); end factorial;
    function firstAbove input Real x[:], limit; output Real y = -1; algorithm
      for item in x loop
        if item > limit then y := item; return; end if;
      end for;
    end firstAbove;
    parameter Integer n = 5;
    Real y[3] = {halvings(64), factorial(n), firstAbove({1, 4, 9}, 2*time)};
  end Loops;

  model FunctionAsArgument "9"
    partial function Law input Real x; output Real y; end Law;
    function twice input Law law; input Real x; output Real y = law(law(x)); end twice;
    Real y = twice(function scaled(k = 3), time);
  end FunctionAsArgument;

  model EnumerationAsIndex "20 2"
    type Mode = enumeration(off, low, high);
    parameter Real gain[Mode] = {10, 20, 30}, sign[Boolean] = {1, 2};
    Real y[2] = {gain[Mode.low], sign[time > 0.5]};
  end EnumerationAsIndex;

  model Precedence "-4 1 2 0.5 0.25" Real y[5] = cat(1, {-2^2, 8/4/2, 5 - 2 - 1}, 1 ./ {2, 4}); end Precedence;

  // Connections

  model ConnectAtEnd "3 0"
    model Load Pin pin; equation pin.e = pin.f; end Load;
    model Source Pin pin; equation pin.f = -3; end Source;
    Load loads[2];
    Source source;
    Real y[2] = {loads[2].pin.e, loads[1].pin.e};
  equation
    connect(source.pin, loads[end].pin);
  end ConnectAtEnd;

  model StreamsThroughAWall "25 7"
    connector Port Real p; flow Real m; stream Real h; end Port;
    model Feed parameter Real m, h; Port port(m = -m, h = h); Real back = inStream(port.h); end Feed;
    model Pair Feed a(m = 1, h = 10), b(m = 3, h = 30); Port port; equation connect(a.port, port); connect(b.port, port); end Pair;
    model Drain Port port(p = 1, h = 7); Real h = inStream(port.h); end Drain;
    Pair pair;
    Drain drain;
    Real y[2] = {drain.h, inStream(pair.port.h)};
  equation
    connect(pair.port, drain.port);
  end StreamsThroughAWall;

  // The part of the standard library that dfoc brings

  model StandardLibrary "293.15 1 -1.4436354751788103 5 15 17 6.283185307179586 3"
    import Modelica.{Constants, Math};
    import Modelica.Units.{SI, Conversions};
    extends Modelica.Icons.Example;
    block Gain extends Modelica.Blocks.Interfaces.SISO; equation y = 3*u; end Gain;
    SI.Temperature T = Conversions.from_degC(20);
    Modelica.SIunits.Angle angle = Constants.pi/2;
    Gain gain(u = time);
    Real y[8] = {T, Math.sin(angle), Math.asinh(-2), Math.Vectors.norm({3, -4}),
      Math.Vectors.interpolate({0, 2, 4}, {10, 20, 0}, time), Math.Polynomials.evaluate({3, 2, 1}, 2),
      Math.atan3(0, 1, 6), gain.y};
  end StandardLibrary;
end Language;
