package ModelicaServices "What the Modelica Standard Library asks of the tool that compiles it"
  package Machine "Limits of IEEE 754 double precision and of 32-bit integers"
    final constant Real eps = 2.220446049250313e-16 "Gap from 1 to the next number";
    final constant Real small = 2.2250738585072014e-308 "Least positive number of full precision";
    final constant Real inf = 1.7976931348623157e308 "Greatest finite number";
    final constant Integer Integer_inf = 2147483647 "Greatest Integer";
  end Machine;

  package Types
    type SolverMethod = String "Name of a solver for a clocked part";
  end Types;
end ModelicaServices;
