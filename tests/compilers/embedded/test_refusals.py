"""What the embedded compiler cannot do, it refuses with the place and the remedy."""

import pytest

from cosim.compilers import build_fmu
from cosim.errors import BuildError, InputError
from tests.compilers.building import build, write
from tests.compilers.embedded.evaluating import translated

BUS = "connector Out = output Real; Out out = 1; Bus bus; equation y = 1; connect(out, bus.a);"
# Each has the culprit on line 3 of its file, after "Real y;".
FEATURES = {
    "when equations": "equation when time > 1 then y = 1; end when;",
    "delay()": "equation y = delay(time, 1);",
    "sample()": "Boolean b = sample(0, 1); equation y = if b then 1 else 0;",
    "pre()": "Boolean b = time > 1 or pre(b); equation y = if b then 1 else 0;",
    "initial()": "equation y = if initial() then 1 else 0;",
    "spatialDistribution()": "Real z; equation "
    "(z, y) = spatialDistribution(time, 0, time, true, {0, 1}, {0, 0});",
    "terminate()": 'equation if time > 1 then terminate("done"); end if; y = 1;',
    "algorithm sections outside functions": "algorithm y := time;",
    "initial algorithm sections": "initial algorithm y := 1; equation der(y) = 1;",
    "the external function": 'function f input Real x; output Real z; external "C" z = sin(x); '
    "end f; equation y = f(time);",
    "while loops": "function f input Real x; output Real z = x; algorithm while z > 1 loop "
    "z := z/2; end while; end f; equation y = f(time);",
    "the recursion in f": "function f input Real x; output Real z = if x > 1 then f(x/2) else x; "
    "end f; equation y = f(time);",
    "ordering strings": 'parameter String s = "a"; equation y = if s < "b" then 1 else 0;',
    "the input u, whose default value varies": "input Real u = time; equation y = u;",
    "der() of an input": "input Real u; equation y = der(u);",
    "for-loops without a range": "Real x[2]; equation y = 1; for i loop x[i] = i; end for;",
    "operators on records": "record R Real a; end R; R r = R(1) + R(2); equation y = r.a;",
    "expandable connectors that do not": f"expandable connector Bus end Bus; {BUS}",
    "expandable connectors with a signal": f"expandable connector Bus Real a, b; end Bus; {BUS}",
    "elements that are both inner and outer": "inner outer Real z; equation y = z;",
    "modifying p.r.a when its record gets a value as a whole": "record R Real a; end R; "
    "model P parameter R r = R(1); end P; P p(r(a = 2)); equation y = p.r.a;",
    "arrays and loops of more than": "equation y = sum(1:1e9);",
}
OF_THE_WHOLE = {
    "models of high index": "Real x; equation x = sin(time); der(x) = y;",
    "definitions that are circular": "package A = B.C; package B = A.D; equation y = A.c;",
}

PARTS = """model M
  model Base parameter Real k = 1; final parameter Real twice = 2*k; Real v = k*time; end Base;
  model Other extends Base(k = 2); end Other;
  model Holder Base part; end Holder;
  record Data Real a = 1; end Data;
  function f input Real x; input Real k = 1; output Real y = k*x; end f;
  partial package Fluid constant Real cp = 1; end Fluid;
  connector Pin Real e; flow Real f; end Pin;
  {}
end M;"""
MISTAKES = {
    "extends Base(kk = 5);": "Base has no 'kk' to modify; did you mean 'k'?",
    "Holder h(prat(k = 5));": "Holder has no 'prat' to modify; did you mean 'part'?",
    "Holder h(part.kk = 5);": "Base has no 'kk' to modify",
    "Base b(v.strat = 5);": "b.v has no attribute 'strat' to modify; did you mean 'start'?",
    "Base b(twice = 5);": "b.twice cannot be modified, as it is final at M.mo:2",
    "Holder h(part(k = 1), part.k = 2);": "part.k is given twice in one modifier",
    "Holder h(redeclare Other part);": "part is redeclared, but is not replaceable at M.mo:4",
    "model A replaceable Base b; end A; model B extends A(b.k = 5); end B; "
    "B b(redeclare Other b);": "b.b.k is set here and then redeclared, and Modelica tools disagree",
    # For each of the next five, omc 1.27 gives another value than the specification does.
    "model S = Base(k = 5); model A replaceable model D = S; D d; end A; "
    "model B extends A; redeclare model extends D end D; end B; B b;": "b.d.k is set here and then",
    "model A replaceable model D = Base constrainedby Base(k = 5); D d; end A; model B extends A; "
    "redeclare model extends D end D; end B; B b;": "b.d.k is set here and then redeclared",
    "package P constant Real c = 1, d = 2; end P; constant Real c = 5; "
    "model A replaceable package Q = P(d = c); end A; model B extends A; "
    "redeclare package extends Q end Q; Real y = Q.d; end B; B b;": "d is set here and then",
    "model A replaceable record R = Data(a = 5); R r = R(); end A; "
    "A b(redeclare record R = Data);": "a is set here and then redeclared",
    "constant Real c = 5; model A replaceable model D = Base(k = c); D d; end A; "
    "model B extends A; constant Real c = 6; end B; "
    "B b(redeclare model D = Base);": "b.d.k is set here and then redeclared",
    "Base b[3](k = {1, 2});": "b[1].k is one of 3, and its value has the size [2]",
    "extends Base; parameter Real k = 3;": "k is inherited or declared twice",
    "parameter Data d = Data(b = 4);": "Data() has no input 'b'",
    "Real y = f(k = 2);": "f() needs a value for x",
    "Real y = f(1, 2, 3);": "f() takes 2 arguments, and gets 3",
    "Real y = f(1, x = 2);": "f() gets x twice",
    "Real y = Fluid.cp;": "Fluid in Fluid.cp is a partial class",
    "Real y = Base.k;": "k is used through its class, and is not a constant",
    "parameter Real p = 1; model L Real v = p; end L; L l;": "p belongs to the enclosing class M",
    "Real y[2] = {1, 2} + 1;": "the sizes do not match",
    "Real y[2] = {1, 2, 3};": "y has the size [2], and its value has the size [3]",
    "Real x[2] = {1, 2}; Real y = x[3];": "the index 3 is outside 1:2",
    "parameter Integer n = 5/2;": "expected `Integer`, found `Real`",
    "constant Real a = b, b = a;": "the value of a depends on itself",
    "Base b if false; Real y = b.v;": "b is used, and its condition is false",
    "Pin p; Real x; equation connect(p, x);": "x is not a connector",
    "Real y; equation if time > 1 then y = 1; end if;": "one branch has 1 equations and",
    "model L outer Real g[2]; end L; inner Real g = 1; L l;": "the outer g differs in type or size",
}


@pytest.mark.parametrize("feature", FEATURES | OF_THE_WHOLE)
def test_a_missing_feature_is_refused_by_name(tmp_path, capfd, feature):
    with pytest.raises(BuildError) as caught:
        build(tmp_path, f"Real y;\n{(FEATURES | OF_THE_WHOLE)[feature]}")
    place = f"{tmp_path / 'M.mo'}:{3 if feature in FEATURES else 1}"
    assert str(caught.value).startswith(
        f"{place}: the embedded compiler does not support {feature}"
    )
    assert str(caught.value).endswith("install OpenModelica and use --compiler openmodelica")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("body", MISTAKES)
def test_what_is_not_valid_modelica_gets_no_number(body):
    with pytest.raises(BuildError) as caught:
        translated(PARTS.format(body))
    assert str(caught.value).startswith("M.mo:")
    assert MISTAKES[body] in str(caught.value)


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("Real y;\nequation\ny = 1 +;", 4, "syntax error: unexpected `;`"),
        ("Real y = 1; /* open\n", 2, "syntax error: unexpected comment with no end"),
        ("Real y;\nequation\ny = tme;", 4, "unknown name 'tme'; did you mean 'time'?"),
        ("Real y;\nequation\ny = true;", 4, "expected `Real`, found `Boolean`"),
        ("Real y, z;\nequation\ny = 1;", 1, "unbalanced: it has 1 equations for 2 unknowns"),
        ("Real x(start = 1), y(start = 2);\nequation y = x; der(x) = -x;", 1, "two start values"),
        ("Real x(fixed = true);\ninitial equation x = 1;\nequation der(x) = 1;", 1, "too many"),
    ],
)
def test_a_faulty_model_gives_file_line_and_message(tmp_path, body, line, message):
    with pytest.raises(BuildError) as caught:
        build(tmp_path, body)
    assert str(caught.value).startswith(f"{tmp_path / 'M.mo'}:{line}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("Plants.GasLift.Wel", {}, "did you mean 'Plants.GasLift.Well'"),
        ("Plants.GasLift.Interfaces.PartialWell", {}, "is a partial model"),
        ("Plants.GasLift.Well", {"structure": {"fic.tau": 2}}, "did you mean 'fic.tau_fic'"),
        ("M", {"libraries": ["Buildings"]}, "the library Buildings is not on MODELICAPATH"),
        ("M", {"compiler": "dymola"}, "unknown compiler 'dymola'"),
    ],
)
def test_a_wrong_request_says_what_to_change(tmp_path, model, options, message):
    with pytest.raises(InputError, match=message):
        build_fmu(model, sources=[write(tmp_path, "")], **{"compiler": "embedded"} | options)
