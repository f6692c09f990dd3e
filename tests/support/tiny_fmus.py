"""Small FMUs, written by hand in tiny/ and compiled when a test asks for one.

They refuse any call that the FMI standard does not allow in their present mode.
"""

import math
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import fmpy
from fmpy import fmi2, fmi3

from cosim.compilers import shared_library

SOURCES = Path(__file__).parent / "tiny"
FAULTS = [None, "crash", "hang", "nan", "assert", "terminate", "discard", "fatal", "throw"]
HABITS = {
    "lazy_reset": "`reset` leaves the state, which initialisation does not set either",
    "shares_gain": "all instances in a library have one `gain`, which outlives them",
    "shares_all": "all instances in a library have the same variables",
    "refuses_company": "a second instance in a library cannot be made",
    "needs_stop": "initialisation fails without a stop time",
    "fixed_step": "only steps of 0.4 s are taken, as the description says",
    "hides_inputs": "reading an input is an error",
    "stale": "outputs follow a new input only after a step",
    "strict": "reading between setting and stepping is an error",
    "warns": "each step with u above 1 logs and returns a warning",
    "warns_mutely": "each step returns a warning",
    "deaf": "logging is as it was at instantiation",
    "misfiles": "errors are logged only if no category is named, as by PythonFMU",
    "chatters": "there are no log categories, and every step is logged",
    "keeps_diary": "`terminate` and `free` are noted in the file `diary` beside the FMU",
}
_LOG_CATEGORIES = '<LogCategories><Category name="logStatusError"/></LogCategories>'


class Declared(NamedTuple):
    name: str
    causality: str = "local"
    start: float | None = None
    type: str = "Float64"
    shape: tuple[int, ...] = ()
    derivative_of: str | None = None
    depends_on: tuple[str, ...] | None = None
    unit: str | None = None
    nominal: float | None = None
    tunable: bool = False


def _variables(model, version):
    """The variables of each model in tiny/models.h, whose comments give the equations."""
    if model == "lag":
        return [
            Declared("u", "input", 0),
            Declared("y", "output", depends_on=("y",), nominal=0),
            Declared("der(y)", derivative_of="y"),
            Declared("gain", "parameter", 1, tunable=True),
            Declared("tau", "parameter", 1, unit="s"),
            Declared("y0", "parameter", 0),
            Declared("fail_at", "parameter", 1e30, unit="s"),
            Declared("rate", "calculatedParameter"),
            Declared("error", "output", depends_on=("u", "y")),
            Declared("ignored", "parameter", 7),
            Declared("root"),
            Declared("sets", type="Int32"),
            Declared("word", "parameter", type="String"),
        ]
    if model == "ball":
        return [
            Declared("h", "output", 1),
            Declared("v", "output", 0),
            Declared("der(h)", derivative_of="h"),
            Declared("der(v)", derivative_of="v"),
            Declared("g", "input", 10),
            Declared("e", "parameter", 0.5),
            Declared("period", "parameter", 0.1, unit="s"),
            Declared("bounces", "output", type="Int32"),
            Declared("ticks", "output", type="Int32"),
            Declared("low", "output", type="Boolean"),
            Declared("noticed", "output", type="Boolean"),
        ]
    if model == "diode":
        return [
            Declared("i", "output", 0),
            Declared("der(i)", derivative_of="i"),
            Declared("s"),
            *(Declared(name, type="Boolean") for name in ("off", "favoured", "settling")),
        ]
    vector, matrix = ((2,), (2, 2)) if version == 3 else ((), ())
    return [
        Declared("u", "input", 1, shape=vector),
        Declared("x", start=0, shape=vector),
        Declared("der(x)", derivative_of="x", shape=vector),
        Declared("C", "parameter", 1, shape=matrix),
        Declared("y", "output", shape=vector, depends_on=("x",)),
        Declared("n", "input", 1, "Int32"),
        Declared("on", "input", 1, "Boolean"),
        Declared("offset", "parameter", 0, "UInt8" if version == 3 else "Int32"),
        Declared("total", "output", type="Int64" if version == 3 else "Int32"),
        Declared("off", "output", type="Boolean", depends_on=("on",)),
        Declared("half", "output", type="Float32"),
    ]


def tiny_fmu(
    folder,
    fault=None,
    *,
    model="lag",
    version=2,
    interfaces=("me", "cs"),
    directional=False,
    source_only=False,
    single_instance=False,
    tool="dfoc tests",
    habits=(),
    edits=(),
):
    """Write an FMU, named after its model, version and fault, into `folder` and return its path.

    The model "lag" is der(y) = (gain * u - y) / tau from y = y0, with error = gain * u - y fed
    through. Co-simulation solves it exactly, and is the default interface unless `tool` is changed.
    The fault strikes once the time exceeds the parameter `fail_at`, which by default it never does;
    "assert" logs "the lag gave up at t = ...". The model "ball" has events of every kind, for model
    exchange only, as is the "diode" of FMI 2; "mixed" has integers, booleans and, in FMI 3, arrays.

    The lag starts from the length of the string `word`, if it is set. With any of `HABITS` the FMU
    is another tool's. `edits` are pairs of old and new text for the description.
    """
    tool = "another tool" if habits and tool == "dfoc tests" else tool
    variables = _variables(model, version)
    interfaces = ("me",) if model in ("ball", "diode") else interfaces
    work = Path(folder) / f"{model}{version}-{fault or 'sound'}"
    work.mkdir(parents=True, exist_ok=True)
    files = {path.name: path.read_text() for path in SOURCES.iterdir()}
    files["config.h"] = _config(model, version, variables, single_instance)
    for name, text in files.items():
        (work / name).write_text(text)
    flags = {
        "modelIdentifier": model,
        "canBeInstantiatedOnlyOncePerProcess": single_instance,
        "providesDirectionalDerivative" + "s" * (version == 3): directional,
    }
    path = work.with_suffix(".fmu")
    with zipfile.ZipFile(path, "w") as archive:
        xml = _description(model, version, variables, interfaces, flags, source_only, tool)
        if "chatters" in habits:
            edits = (*edits, (_LOG_CATEGORIES, ""))
        if "fixed_step" in habits:
            edits = (
                *edits,
                ("<ModelVariables", '<DefaultExperiment stepSize="0.4"/><ModelVariables'),
            )
        for old, new in edits:
            assert old in xml
            xml = xml.replace(old, new)
        archive.writestr("modelDescription.xml", xml)
        # Read when the model starts, so that one binary serves all faults.
        bits = sum(2 ** list(HABITS).index(habit) for habit in habits)
        diary = Path(folder, "diary") if "keeps_diary" in habits else ""
        archive.writestr("resources/fault", f"{FAULTS.index(fault)} {bits} {diary}".strip())
        if not source_only:
            platform = fmpy.platform if version == 2 else fmpy.platform_tuple
            binary = shared_library([work / "tiny.c"])
            archive.write(binary, f"binaries/{platform}/{model}{fmpy.sharedLibraryExtension}")
            return path
        if version == 3:
            files["tiny.c"] = "#if NEEDED != 42\n#error undefined\n#endif\n" + files["tiny.c"]
            files["buildDescription.xml"] = f"""<fmiBuildDescription fmiVersion="3.0">
                <BuildConfiguration modelIdentifier="{model}"><SourceFileSet>
                <SourceFile name="tiny.c"/><PreprocessorDefinition name="NEEDED" value="42"/>
                </SourceFileSet></BuildConfiguration></fmiBuildDescription>"""
        for name, text in files.items():
            archive.writestr(f"sources/{name}", text)
    return path


def _config(model, version, variables, single_instance):
    """Lay the variables out in one array of doubles, and export the functions that are not used."""
    starts, places = [], []
    for variable in variables:
        places.append(len(starts))
        starts += [variable.start or 0] * math.prod(variable.shape)
    names = [v.name.replace("(", "_").replace(")", "").upper() for v in variables]
    kinds = [f"'{_variability(v)[0]}{v.causality[0]}'" for v in variables]
    written = (SOURCES / f"fmi{version}.h").read_text()
    wrappers = (fmi2.FMU2Model, fmi2.FMU2Slave)
    if version == 3:
        wrappers = (fmi3.FMU3Model, fmi3.FMU3Slave)
    required = {name for w in wrappers for name in dir(w) if name.startswith(f"fmi{version}")}
    accessors = {f"fmi3{d}et{v.type}" for v in variables for d in "GS"} if version == 3 else set()
    unused = sorted(name for name in required - accessors if f"{name}(" not in written)
    types = sorted({variable.type for variable in variables} - {"String"})
    lines = [
        f"#define VERSION {version}",
        f"#define {model.upper()}",
        f"#define SINGLE_INSTANCE {int(single_instance)}",
        f"#define VALUES {len(starts)}",
        "#define TYPES(X) " + " ".join(f"X({name})" for name in types),
        "#define UNUSED(X) " + " ".join(f"X({name})" for name in unused),
        "enum {" + ", ".join(f"{n} = {p}" for n, p in zip(names, places, strict=True)) + "};",
        "enum {" + ", ".join(HABITS).upper() + "};",
        f"static const int PLACES[] = {{{', '.join(map(str, [*places, len(starts)]))}}};",
        f"static const double STARTS[] = {{{', '.join(map(str, starts))}}};",
        "static const char *KINDS[] = {" + ", ".join(kinds).replace("'", '"') + "};",
    ]
    return "\n".join(lines) + "\n"


def _variability(variable):
    if "arameter" in variable.causality:
        return "tunable" if variable.tunable else "fixed"
    return "continuous" if variable.type.startswith("Float") else "discrete"


def _element(tag, attributes, content=""):
    texts = {key: str(v).lower() if isinstance(v, bool) else v for key, v in attributes.items()}
    listed = "".join(f" {k}={quoteattr(str(v))}" for k, v in texts.items() if v is not None)
    return f"<{tag}{listed}>{content}</{tag}>\n"


def _description(model, version, variables, interfaces, flags, source_only, tool):
    # FMI 2 points at a variable by its position from 1, and FMI 3 by its value reference.
    pointer = {variable.name: index + (version == 2) for index, variable in enumerate(variables)}
    sources = '<SourceFiles><File name="tiny.c"/></SourceFiles>' * (source_only and version == 2)
    tags = {"me": "ModelExchange", "cs": "CoSimulation"}
    body = "".join(_element(tags[name], flags, sources) for name in interfaces)
    body += '<UnitDefinitions><Unit name="s"/></UnitDefinitions>'
    body += _LOG_CATEGORIES
    declarations = [_declaration(v, i, version, pointer) for i, v in enumerate(variables)]
    if version == 3:
        declarations.append('<Float64 name="time" valueReference="99" causality="independent"/>')
    body += _element("ModelVariables", {}, "".join(declarations))
    body += _element("ModelStructure", {}, _structure(model, version, variables, pointer))
    header = {"fmiVersion": f"{version}.0", "modelName": model, "generationTool": tool}
    if version == 2:
        header |= {"guid": "tiny", "numberOfEventIndicators": 2 * (model in ("ball", "diode"))}
    else:
        header |= {"instantiationToken": "tiny"}
    return _element("fmiModelDescription", header, body)


def _declaration(variable, reference, version, pointer):
    is_exact = variable.start is not None and variable.causality in ("local", "output")
    common = {
        "name": variable.name,
        "valueReference": reference,
        "causality": variable.causality,
        "variability": _variability(variable),
        "initial": "exact" if is_exact else None,
    }
    typed = {
        "start": variable.start,
        "derivative": pointer.get(variable.derivative_of),
        "unit": variable.unit,
        "nominal": variable.nominal,
    }
    if variable.type == "String":
        start = '<Start value=""/>' if version == 3 else '<String start=""/>'
        return _element("String" if version == 3 else "ScalarVariable", common, start)
    if version == 3:
        dimensions = "".join(f'<Dimension start="{length}"/>' for length in variable.shape)
        return _element(variable.type, common | typed, dimensions)
    tag = {"Int32": "Integer", "Boolean": "Boolean"}.get(variable.type, "Real")
    return _element("ScalarVariable", common, _element(tag, typed))


def _structure(model, version, variables, pointer):
    outputs = [v for v in variables if v.causality == "output"]
    derivatives = [v for v in variables if v.derivative_of]
    calculated = [v for v in variables if v.causality == "calculatedParameter"]
    initial = [v for v in variables if v in outputs + derivatives + calculated and v.start is None]
    groups = [
        ("Outputs", "Output", outputs),
        ("Derivatives", "ContinuousStateDerivative", derivatives),
        ("InitialUnknowns", "InitialUnknown", initial),
    ]
    text = ""
    for fmi2_group, fmi3_tag, members in groups:
        tag, key = ("Unknown", "index") if version == 2 else (fmi3_tag, "valueReference")
        entries = ""
        for v in members:
            knowns = v.depends_on if members is outputs else None
            listed = knowns and " ".join(str(pointer[name]) for name in knowns)
            entries += _element(tag, {key: pointer[v.name], "dependencies": listed})
        text += _element(fmi2_group, {}, entries) if version == 2 else entries
    if version == 3 and model == "ball":
        text += "".join(f'<EventIndicator valueReference="{pointer[name]}"/>' for name in "hv")
    return text
