"""A validation as JUnit XML, for a CI server."""

from pathlib import Path
from xml.etree import ElementTree

from cosim.report.requirement_wording import finding, run_failures
from cosim.report.sweep_tables import trial_text
from cosim.studies.validation import Validation
from cosim.studies.validation.sweep.catalogue import NO_FAULT
from cosim.studies.validation.sweep.results import Sweep


def write_junit(validation: Validation, path: Path) -> None:
    """Write a suite for each controller, with a case for each requirement.

    One that passes on too few runs to show its pass rate is marked as skipped. A sweep adds a
    second suite for each controller, with a case for each fault.
    """
    root = ElementTree.Element("testsuites", name=_printable(validation.scenario.title))
    for name, judgement in validation.controllers.items():
        cases = {
            key: (check.passed, finding(validation, name, key), validation.command(name, key))
            for key, check in judgement.requirements.items()
        }
        # A run that ends early fails every requirement; without one it needs a case of its own.
        ending = (judgement.passed, "Every run must finish.", validation.command(name))
        suite = ElementTree.SubElement(root, "testsuite", name=name)
        for key, (passed, message, command) in (cases or {"reaches the end": ending}).items():
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=key)
            tag = "system-out" if passed else "failure"
            if passed and key in cases and judgement.requirements[key].runs_needed:
                tag = "skipped"
            outcome = ElementTree.SubElement(case, tag)
            lines = [message, *run_failures(validation, name), f"The worst run: {command}"]
            outcome.text = _printable("\n".join(lines))
            if tag != "system-out":
                outcome.set("message", _printable(message))
    if validation.faults:
        _add_faults(root, validation, validation.faults)
    for element in (root, *root):
        element.set("tests", str(len(list(element.iter("testcase")))))
        element.set("failures", str(len(list(element.iter("failure")))))
        element.set("skipped", str(len(list(element.iter("skipped")))))
        element.set("errors", "0")
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add_faults(root: ElementTree.Element, validation: Validation, sweep: Sweep) -> None:
    for name in sweep.controllers:
        suite, trials = (
            ElementTree.SubElement(root, "testsuite", name=f"{name}.faults"),
            sweep.of(name),
        )
        for fault in (NO_FAULT, *sweep.faults):
            trial = trials[fault]
            case = ElementTree.SubElement(suite, "testcase", classname=f"{name}.faults", name=fault)
            outcome = ElementTree.SubElement(case, "system-out" if trial.passed else "failure")
            message = _printable(trial_text(validation, trial))
            outcome.text = f"{message}\nTo repeat it: {sweep.command(trial)}"
            if not trial.passed:
                outcome.set("message", message)


def _printable(text: str) -> str:
    """An FMU's message may hold control characters, which XML cannot."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
