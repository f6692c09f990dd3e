"""Write modelDescription.xml."""

import math
from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from cosim.compilers.embedded.ode import Ode
from cosim.compilers.embedded.slots import Slots, ValueReference
from cosim.compilers.request import NOT_IN_XML

_CAPABILITIES = {
    "canNotUseMemoryManagementFunctions": "true",
    "canGetAndSetFMUstate": "true",
    "canSerializeFMUstate": "true",
    "providesDirectionalDerivative": "true",
}
_EXPERIMENT = {
    "StartTime": "startTime",
    "StopTime": "stopTime",
    "Tolerance": "tolerance",
    "Interval": "stepSize",
}


def model_description(
    ode: Ode,
    slots: Slots,
    header: Mapping[str, str],
    identifier: str,
    experiment: Mapping[str, float],
) -> bytes:
    """Return the XML, with the attributes in `header` on its root."""
    root = Element(
        "fmiModelDescription",
        {"fmiVersion": "2.0", **header},
        variableNamingConvention="structured",
        numberOfEventIndicators=str(len(ode.dae.switches)),
    )
    interface = {"modelIdentifier": identifier, **_CAPABILITIES}
    SubElement(root, "ModelExchange", interface)
    SubElement(root, "CoSimulation", interface, canHandleVariableCommunicationStepSize="true")
    if units := {r.variable.labels.get("unit", "") for r in slots.references} - {""}:
        definitions = SubElement(root, "UnitDefinitions")
        for unit in sorted(units):
            SubElement(definitions, "Unit", name=unit)
    settings = {new: repr(experiment[old]) for old, new in _EXPERIMENT.items() if old in experiment}
    SubElement(root, "DefaultExperiment", settings)

    index = {r.variable.name: number for number, r in enumerate(slots.references, start=1)}
    variables = SubElement(root, "ModelVariables")
    variables.extend(_variable(ode, slots, r, index) for r in slots.references)
    _add_structure(SubElement(root, "ModelStructure"), ode, slots, index)

    for element in root.iter():
        element.attrib = {key: NOT_IN_XML.sub(" ", text) for key, text in element.items()}
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _initial(ode: Ode, reference: ValueReference) -> str:
    if reference.start_slot < 0:
        return "calculated"
    is_guess = reference.access == "STATE" and reference.variable.name not in ode.exact
    return "approx" if is_guess else "exact"


def _causality(reference: ValueReference) -> str:
    role = reference.variable.role
    return "calculatedParameter" if role == "parameter" and reference.start_slot < 0 else role


def _variable(
    ode: Ode, slots: Slots, reference: ValueReference, index: Mapping[str, int]
) -> Element:
    variable = reference.variable
    varying = "continuous" if variable.type == "Real" else "discrete"
    element = Element(
        "ScalarVariable",
        name=variable.name,
        valueReference=str(index[variable.name] - 1),
        causality=_causality(reference),
        variability="fixed" if variable.role == "parameter" else varying,
    )
    if variable.role not in ("input", "independent"):
        element.set("initial", _initial(ode, reference))
    if variable.description:
        element.set("description", variable.description)

    numbers = {} if variable.type == "Boolean" else dict(variable.limits)
    if reference.start_slot >= 0:
        numbers["start"] = slots.defaults[reference.start_slot]
    typed = SubElement(element, variable.type)
    for key, number in numbers.items():
        typed.set(key, _literal(number, variable.type))
    for key in ("quantity", "unit", "relativeQuantity"):
        if variable.type == "Real" and (text := variable.labels.get(key)):
            typed.set(key, text)
    if reference.derivative_of:
        typed.set("derivative", str(index[reference.derivative_of]))
    return element


def _literal(number: float, kind: str) -> str:
    if kind == "Boolean":
        return "true" if number else "false"
    if kind == "Integer":
        return str(round(number))
    return "NaN" if math.isnan(number) else repr(number).replace("inf", "INF")


def _add_structure(structure: Element, ode: Ode, slots: Slots, index: Mapping[str, int]) -> None:
    knowns = {variable.name for variable in [*ode.states, *ode.inputs]}
    outputs = [r for r in slots.references if r.variable.role == "output"]
    rates = [r for r in slots.references if r.derivative_of]
    for tag, references in (("Outputs", outputs), ("Derivatives", rates)):
        if not references:
            continue
        section = SubElement(structure, tag)
        for reference in references:
            needs = sorted(index[name] for name in ode.dependencies(reference.value) & knowns)
            SubElement(
                section,
                "Unknown",
                index=str(index[reference.variable.name]),
                dependencies=" ".join(map(str, needs)),
                dependenciesKind=" ".join("dependent" for _ in needs),
            )
    initial = [
        r
        for r in slots.references
        if _initial(ode, r) != "exact"
        and (
            _causality(r) not in ("local", "independent") or r.access == "STATE" or r.derivative_of
        )
    ]
    if initial:
        section = SubElement(structure, "InitialUnknowns")
        for reference in initial:
            SubElement(section, "Unknown", index=str(index[reference.variable.name]))
