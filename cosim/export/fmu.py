"""An exported controller as an FMI 2 co-simulation FMU, with its sources and a binary."""

import importlib.metadata
import io
import uuid
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree

import fmpy

from controllers.supervision.modes import Mode, Reason
from cosim.compilers.cache import digest
from cosim.compilers.native import LIBRARY_SUFFIX
from cosim.compilers.request import NOT_IN_XML
from cosim.errors import InputError
from cosim.export.signature import Signature
from cosim.export.sources import Sources

_HEADERS = ("fmi2Functions.h", "fmi2FunctionTypes.h", "fmi2TypesPlatform.h")
_REFERENCES = "const fmi2ValueReference *a, size_t n"
_NOT_OFFERED = 'refuse(c, "this function is not offered")'
_NONE_SUCH = 'n ? refuse(c, "there is no such variable to get or set") : fmi2OK'
# Each function's further parameters, and what it returns.
_IDLE = {
    "SetDebugLogging": ("fmi2Boolean a, size_t n, const fmi2String *b", "fmi2OK"),
    "SetupExperiment": (
        "fmi2Boolean a, fmi2Real b, fmi2Real d, fmi2Boolean e, fmi2Real f",
        "fmi2OK",
    ),
    "EnterInitializationMode": ("", "fmi2OK"),
    "Terminate": ("", "fmi2OK"),
    "GetString": (f"{_REFERENCES}, fmi2String *b", _NONE_SUCH),
    "SetString": (f"{_REFERENCES}, const fmi2String *b", _NONE_SUCH),
    "SetInteger": (f"{_REFERENCES}, const fmi2Integer *b", _NONE_SUCH),
    "SerializedFMUstateSize": ("fmi2FMUstate a, size_t *b", _NOT_OFFERED),
    "SerializeFMUstate": ("fmi2FMUstate a, fmi2Byte *b, size_t n", _NOT_OFFERED),
    "DeSerializeFMUstate": ("const fmi2Byte *a, size_t n, fmi2FMUstate *b", _NOT_OFFERED),
    "GetDirectionalDerivative": (
        f"{_REFERENCES}, const fmi2ValueReference *b, size_t d, const fmi2Real *e, fmi2Real *f",
        _NOT_OFFERED,
    ),
    "SetRealInputDerivatives": (
        f"{_REFERENCES}, const fmi2Integer *b, const fmi2Real *d",
        _NOT_OFFERED,
    ),
    "GetRealOutputDerivatives": (f"{_REFERENCES}, const fmi2Integer *b, fmi2Real *d", _NOT_OFFERED),
    "CancelStep": ("", _NOT_OFFERED),
} | {
    f"Get{kind}Status": (f"const fmi2StatusKind a, fmi2{kind or 'Status'} *b", "fmi2Discard")
    for kind in ("", "Real", "Integer", "Boolean", "String")
}

Variable = tuple[str, str, dict[str, str], dict[str, object]]
"""Its type, its name, and the attributes of the variable and of the type."""


def guid_of(code: Mapping[str, str]) -> str:
    return f"{{{uuid.UUID(digest(code.values())[:32])}}}"


def wrapper(sources: Sources, guid: str) -> dict[str, str]:
    """Return the C file that includes the controller's, and FMI's own headers, by their names."""
    idle = []
    for name, (parameters, result) in _IDLE.items():
        listed = ", ".join(filter(None, ["fmi2Component c", parameters]))
        unused = ", ".join(f"(void){parameter[-1]}" for parameter in listed.split(", "))
        idle.append(
            f"fmi2Status fmi2{name}({listed})\n{{\n    {unused};\n    return {result};\n}}\n"
        )
    count = sum(max(block.values.size, 1) for block in sources.signature.gains.values())
    text = sources.filled("fmu.c", guid=guid, gain_count=count, idle="\n".join(idle))
    folder = Path(fmpy.__file__).parent / "c-code"
    headers = {name: (folder / name).read_text(encoding="utf-8") for name in _HEADERS}
    return {f"{sources.prefix}_fmu.c": text} | headers


def _variables(signature: Signature) -> Iterator[Variable]:
    """Yield those of each type in the order of the wrapper's value references."""

    def role(causality: str, variability: str, description: str) -> dict[str, str]:
        return {"causality": causality, "variability": variability, "description": description}

    for name, unit in signature.readings.items():
        words = "A reading. It is missing if NaN, and until it is first set"
        yield "Real", name, role("input", "continuous", words), {"unit": unit, "start": 0.0}
    for name, unit in signature.inputs.items():
        yield "Real", name, role("output", "discrete", "The command"), {"unit": unit}
    for name, unit in signature.resources.items():
        yield "Real", f"{name}.price", role("local", "discrete", "The price"), {"unit": unit}
    for name, unit in signature.estimates.items():
        yield "Real", f"{name}.estimate", role("local", "discrete", "The filter's"), {"unit": unit}
    for name, unit in signature.inputs.items():
        about = role("parameter", "tunable", "The read-back: the set-point that is in force")
        yield "Real", f"{name}.applied", about, {"unit": unit, "start": 0.0}
    for name, unit in signature.inputs.items():
        about = role("parameter", "fixed", "Where the actuator stands at first")
        yield "Real", f"{name}.start", about, {"unit": unit, "start": signature.start[name]}
    for key, block in signature.gains.items():
        about = role(
            "parameter", "fixed", block.gain.about + " Per second." * block.gain.per_second
        )
        for label, value in zip(
            block.labels or [""], block.values.ravel().tolist() or [0.0], strict=True
        ):
            yield "Real", f"gains.{key}.{label}".rstrip("."), about, {"start": value}
    for names, ending, about_it, start in (
        (signature.readings, "valid", "False while the reading is missing", "true"),
        (signature.inputs, "applied_valid", "Whether there is a read-back", "false"),
        (signature.units, "manual", "True while the rig does not take its commands", "false"),
    ):
        for name in names:
            yield (
                "Boolean",
                f"{name}.{ending}",
                role("parameter", "tunable", about_it),
                {"start": start},
            )
    for ending, codes in (("mode", Mode), ("reason", Reason)):
        legend = ", ".join(f"{code.value} {code.name.lower()}" for code in codes)
        for name in signature.units:
            yield "Integer", f"{name}.{ending}", role("local", "discrete", legend), {}


def model_description(sources: Sources, guid: str) -> bytes:
    signature, prefix, add = sources.signature, sources.prefix, ElementTree.SubElement
    variables = list(_variables(signature))
    for name, count in Counter(name for _, name, _, _ in variables).most_common(1):
        if count > 1:
            raise InputError(
                f"an FMU cannot have two variables called {name}. Rename one, or use --to c."
            )
    about = (
        f"{signature.title}. Tuning {signature.hash}. Set the readings, step by "
        f"{signature.sample_time:.10g} s, and apply the outputs at once."
    )
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=prefix,
        guid=guid,
        description=NOT_IN_XML.sub(" ", about),
        version=signature.hash,
        generationTool=f"dfoc {importlib.metadata.version('dfoc')}",
    )
    interface = add(root, "CoSimulation", modelIdentifier=prefix, canGetAndSetFMUstate="true")
    add(add(interface, "SourceFiles"), "File", name=f"{prefix}_fmu.c")
    if units := sorted({str(x["unit"]) for *_, x in variables if x.get("unit")}):
        add(root, "UnitDefinitions").extend(ElementTree.Element("Unit", name=x) for x in units)
    add(add(root, "LogCategories"), "Category", name="logStatusError")
    add(root, "DefaultExperiment", startTime="0", stepSize=repr(signature.sample_time))
    listing, counts, outputs = add(root, "ModelVariables"), Counter[str](), []
    for index, (kind, name, role, details) in enumerate(variables, 1):
        variable = add(
            listing, "ScalarVariable", {"name": name, "valueReference": str(counts[kind])} | role
        )
        add(variable, kind, {key: str(value) for key, value in details.items() if value != ""})
        counts[kind] += 1
        outputs += [str(index)] if role["causality"] == "output" else []
    structure = add(root, "ModelStructure")
    known, initial = add(structure, "Outputs"), add(structure, "InitialUnknowns")
    places = {name: str(index) for index, (_, name, _, _) in enumerate(variables, 1)}
    for output, name in zip(outputs, signature.inputs, strict=True):
        add(known, "Unknown", index=output, dependencies="")
        add(initial, "Unknown", index=output, dependencies=places[f"{name}.start"])
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def archive(prefix: str, description: bytes, code: Mapping[str, str], library: Path) -> bytes:
    """Return the bytes of the FMU."""
    files = {"modelDescription.xml": description}
    files |= {f"sources/{name}": text.encode() for name, text in code.items()}
    files[f"binaries/{fmpy.platform}/{prefix}{LIBRARY_SUFFIX}"] = library.read_bytes()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as fmu:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, so that equal exports give equal bytes
            entry.external_attr = 0o644 << 16
            fmu.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
