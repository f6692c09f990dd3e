package Modelica "The names of the Modelica Standard Library 4.1 that equation-based models use"
  // Units, SIunits and Icons come from the Python package rtc-tools-standard-library.

  package Constants "Mathematical constants, and physical ones of the 2019 SI and CODATA 2018"
    final constant Real e = exp(1);
    final constant Real pi = 3.141592653589793;
    final constant Real D2R(unit = "rad/deg") = pi/180 "Radians in a degree";
    final constant Real R2D(unit = "deg/rad") = 180/pi "Degrees in a radian";
    final constant Real gamma = 0.5772156649015329 "Euler-Mascheroni constant";

    final constant Real eps = ModelicaServices.Machine.eps;
    final constant Real small = ModelicaServices.Machine.small;
    final constant Real inf = ModelicaServices.Machine.inf;
    final constant Integer Integer_inf = ModelicaServices.Machine.Integer_inf;

    final constant Real c(unit = "m/s") = 299792458 "Speed of light";
    final constant Real g_n(unit = "m/s2") = 9.80665 "Standard gravity";
    final constant Real G(unit = "m3/(kg.s2)") = 6.6743e-11 "Gravitational constant";
    final constant Real q(unit = "C") = 1.602176634e-19 "Charge of a proton";
    final constant Real h(unit = "J.s") = 6.62607015e-34 "Planck's constant";
    final constant Real k(unit = "J/K") = 1.380649e-23 "Boltzmann's constant";
    final constant Real N_A(unit = "1/mol") = 6.02214076e23 "Avogadro's constant";
    final constant Real F(unit = "C/mol") = q*N_A "Faraday's constant";
    final constant Real R(unit = "J/(mol.K)") = k*N_A "Gas constant";
    final constant Real sigma(unit = "W/(m2.K4)") = 2*pi^5*k^4/(15*h^3*c^2)
      "Constant of the Stefan-Boltzmann law";
    final constant Real mu_0(unit = "H/m") = 1.25663706212e-6 "Permeability of a vacuum";
    final constant Real epsilon_0(unit = "F/m") = 1/(mu_0*c^2) "Permittivity of a vacuum";
    final constant Real T_zero(unit = "degC") = -273.15 "Absolute zero";
  end Constants;

  package Math "Elementary functions, and a few of vectors"
    function sin extends Unary; algorithm y := .sin(u); end sin;
    function cos extends Unary; algorithm y := .cos(u); end cos;
    function tan extends Unary; algorithm y := .tan(u); end tan;
    function asin extends Unary; algorithm y := .asin(u); end asin;
    function acos extends Unary; algorithm y := .acos(u); end acos;
    function atan extends Unary; algorithm y := .atan(u); end atan;
    function sinh extends Unary; algorithm y := .sinh(u); end sinh;
    function cosh extends Unary; algorithm y := .cosh(u); end cosh;
    function tanh extends Unary; algorithm y := .tanh(u); end tanh;
    function exp extends Unary; algorithm y := .exp(u); end exp;
    function log extends Unary; algorithm y := .log(u); end log;
    function log10 extends Unary; algorithm y := .log10(u); end log10;
    function asinh extends Unary; algorithm
      y := if u < 0 then -.log(sqrt(u^2 + 1) - u) else .log(sqrt(u^2 + 1) + u);
    end asinh;
    function acosh extends Unary; algorithm y := .log(u + sqrt(u^2 - 1)); end acosh;

    function atan2 "Angle of the point (u2, u1)"
      input Real u1, u2;
      output Real y = .atan2(u1, u2);
    end atan2;

    function atan3 "Angle of the point (u2, u1), within half a turn of y0"
      input Real u1, u2, y0 = 0;
      output Real y;
    algorithm
      y := .atan2(u1, u2);
      y := y + 2*Constants.pi*floor((y0 - y)/(2*Constants.pi) + 0.5);
    end atan3;

    function isEqual "Whether two numbers are at most eps apart"
      input Real s1, s2, eps = 0;
      output Boolean result = abs(s1 - s2) <= eps;
    end isEqual;

    package Vectors
      function length "Euclidean length"
        input Real v[:];
        output Real result = sqrt(v*v);
      end length;

      function norm "The p-norm, where p may be Constants.inf"
        input Real v[:];
        input Real p = 2;
        output Real result = if p == Constants.inf then max(abs(v)) else sum(abs(v) .^ p)^(1/p);
      end norm;

      function reverse "The elements from last to first"
        input Real v[:];
        output Real result[size(v, 1)] = v[end:-1:1];
      end reverse;

      function interpolate "Straight lines through the points (x, y), extended at both ends"
        input Real x[:] "Increasing";
        input Real y[size(x, 1)];
        input Real xi;
        input Integer iLast = 1 "Unused, as every interval is tried";
        output Real yi = y[1];
        output Integer iNew = 1 "Interval that was used";
      algorithm
        for i in 1:size(x, 1) - 1 loop
          if i == 1 or xi >= x[i] then
            assert(x[i + 1] >= x[i], "the x of interpolate() must increase");
            yi := y[i] + (y[i + 1] - y[i])*(xi - x[i])/(x[i + 1] - x[i]);
            iNew := i;
          end if;
        end for;
      end interpolate;
    end Vectors;

    package Polynomials
      function evaluate "Value at u of the polynomial with the coefficients p, highest power first"
        input Real p[:];
        input Real u;
        output Real y = 0;
      algorithm
        for coefficient in p loop
          y := y*u + coefficient;
        end for;
      end evaluate;
    end Polynomials;
  protected
    partial function Unary
      input Real u;
      output Real y;
    end Unary;
  end Math;

  package Blocks "Signal connectors, and the base classes of blocks"
    package Icons
      partial block Block end Block;
    end Icons;

    package Interfaces
      connector RealInput = input Real;
      connector RealOutput = output Real;
      connector IntegerInput = input Integer;
      connector IntegerOutput = output Integer;
      connector BooleanInput = input Boolean;
      connector BooleanOutput = output Boolean;
      connector RealVectorInput = input Real;
      connector RealVectorOutput = output Real;
      connector IntegerVectorInput = input Integer;
      connector BooleanVectorInput = input Boolean;

      partial block SO RealOutput y; end SO;
      partial block SISO RealInput u; RealOutput y; end SISO;
      partial block SI2SO RealInput u1, u2; RealOutput y; end SI2SO;
      partial block MO parameter Integer nout = 1; RealOutput y[nout]; end MO;
      partial block SIMO extends MO; RealInput u; end SIMO;
      partial block MISO parameter Integer nin = 1; RealInput u[nin]; RealOutput y; end MISO;
      partial block MIMO parameter Integer nin = 1; RealInput u[nin]; extends MO; end MIMO;
      partial block MIMOs parameter Integer n = 1; RealInput u[n]; RealOutput y[n]; end MIMOs;
    end Interfaces;
  end Blocks;
end Modelica;
