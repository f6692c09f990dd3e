"""What the embedded compiler cannot do, it refuses with the place and the remedy."""

import re

import pytest

from cosim.compilers import build_fmu
from cosim.errors import BuildError, InputError
from tests.compilers.building import build, write

SQUARE = "input Real x; output Real z; algorithm z := x^2;"
# Each has the culprit on line 3 of its file, after "Real y;".
FEATURES = {
    "when equations": "equation when time > 1 then y = 1; end when;",
    "delay()": "equation y = delay(time, 1);",
    "sample()": "Boolean b = sample(0, 1); equation y = if b then 1 else 0;",
    "pre()": "Boolean b = time > 1 or pre(b); equation y = if b then 1 else 0;",
    "initial()": "equation y = if initial() then 1 else 0;",
    "spatialDistribution()": "Real z; equation "
    "(z, y) = spatialDistribution(time, 0, time, true, {0, 1}, {0, 0});",
    "algorithm sections outside functions": "algorithm y := time;",
    "the external function": 'function f input Real x; output Real z; external "C" z = sin(x); '
    "end f; equation y = f(time);",
    "assert() inside an if-equation": 'equation if time > 1 then assert(y < 2, "high"); end if; '
    "y = time;",
    "terminate() as an equation": 'equation if time > 1 then terminate("done"); end if; y = 1;',
    "check() as an equation": 'function check input Real x; algorithm assert(x < 1, "high"); '
    "end check; equation check(y); y = time;",
    "array constructors with several iterators": "Real m[3, 2] = "
    "{10*i + j for j in 1:2, i in 1:3}; equation y = m[1, 2];",
    "named arguments of homotopy()": "equation homotopy(simplified = y, actual = y^3) = 8;",
    "a function of your own that is named sin": f"function sin {SQUARE} end sin; "
    "equation y = sin(time);",
    "subscripts in connect()": "connector C Real e; flow Real f; end C; "
    "model A C c; equation c.e = c.f; end A; A a[3]; equation connect(a[1].c, a[end].c); y = 1;",
    "ordering strings": 'parameter String s = "a"; equation y = if s < "b" then 1 else 0;',
    "the input u, whose default value varies": "input Real u = time; equation y = u;",
    "the Modelica Standard Library, for Modelica.Units.SI": "import Modelica.Units.SI; "
    "SI.Time t = time; equation y = t;",
    "the Modelica Standard Library, for Modelica.Constants.pi": "equation "
    "y = Modelica.Constants.pi;",
    "expressions of 4,000": f"equation y = {' + '.join(['time'] * 30_000)};",
}
# rumoca would build each of these, with the modifier dropped or misapplied.
PARTS = """package Parts
  model Base parameter Real k = 1; Real v = k*time; end Base;
  model Other extends Base(k = 2); end Other;
  model Holder replaceable Base part; replaceable model Kind = Base; Kind kind; end Holder;
  model Heir extends Holder; end Heir;
  model Nest Holder holder; end Nest;
  model Preset replaceable Base part(k = 4) constrainedby Base; end Preset;
  record Data parameter Real a = 1; end Data;
  model User parameter Data data; end User;
  model Fed parameter Data data(a = 2); User user(data = data); end Fed;
end Parts;
"""
MODIFIERS = {
    "Parts.Holder h(part.k = 5);": "write part(k ...), as the embedded compiler does not support",
    "Parts.Base b(v.start = 5);": "write v(start ...)",
    "Parts.Nest n(holder(redeclare Parts.Other part));": "redeclaring part, inside another",
    "extends Parts.Heir(redeclare Parts.Other part);": "which Parts.Heir only inherits",
    "Parts.Holder h(redeclare model Kind = Parts.Other(k = 3));": "class Kind with modifiers",
    "Parts.Holder h(Kind(k = 3));": "modifying the class Kind",
    "replaceable Parts.Base b constrainedby Parts.Base(k = 4);": "modifiers after constrainedby",
    "Parts.Preset p(redeclare Parts.Other part);": "which has modifiers and constrainedby",
    "extends Parts.Base(k(min = 0) = 5);": "giving k attributes and a value",
    "extends Parts.Base(kk = 5);": "Parts.Base has no 'kk' to modify; did you mean 'k'?",
    "Parts.Nest n(holder(prat(k = 5)));": "Holder has no 'prat' to modify; did you mean 'part'",
    "Parts.Fed f(data(a = 3));": "modifying the record data at more than one level",
    "Parts.Fed f(data = Parts.Data(a = 3));": "modifying the record data at more than one level",
}
OF_THE_WHOLE = {
    "models of high index": "Real x; equation x = sin(time); der(x) = y;",
    "der() of an input": "input Real u; equation y = der(u);",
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


@pytest.mark.parametrize("body", MODIFIERS)
def test_no_modifier_is_dropped(tmp_path, body):
    (tmp_path / "Parts.mo").write_text(PARTS)
    write(tmp_path, body)
    with pytest.raises(BuildError, match=rf"\.mo:\d: .*{re.escape(MODIFIERS[body])}"):
        build_fmu("M", sources=[tmp_path], compiler="embedded")


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("Real y;\nequation\ny = 1 +;", 4, "syntax error: unexpected `;`"),
        ("Real y;\nequation\ny = tme;", 4, "'tme'"),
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
    assert "Dfoc" not in str(caught.value)


def test_what_other_models_in_the_package_use_is_no_obstacle(tmp_path):
    source = tmp_path / "P.mo"
    source.write_text(
        'package P model Other equation if time > 1 then terminate("x"); end if; end Other; '
        "model Good output Real y = time; end Good; end P;"
    )
    assert build_fmu("P.Good", sources=[source], compiler="embedded").path.is_file()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("Plants.GasLift.Wel", {}, "did you mean 'Plants.GasLift.Well'"),
        ("Plants.GasLift.Interfaces.PartialWell", {}, "is a partial model"),
        ("M", {"libraries": ["Modelica"]}, "the library Modelica needs OpenModelica"),
        ("M", {"compiler": "dymola"}, "unknown compiler 'dymola'"),
    ],
)
def test_a_wrong_request_says_what_to_change(tmp_path, model, options, message):
    with pytest.raises(InputError, match=message):
        build_fmu(model, sources=[write(tmp_path, "")], **{"compiler": "embedded"} | options)
