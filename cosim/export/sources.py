"""The C files of an export: the header, the code and the self-test."""

import importlib.metadata
import math
import re
import string
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from controllers.supervision.modes import Mode, Reason
from cosim.export.controller import Trace
from cosim.export.replay import TOLERANCE, Reference
from cosim.export.signature import Signature
from cosim.tracing.c_code import ARRAYS, Writer, listed, number

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_TEST_VALUES = 250_000  # keeps a fleet's self-test to a few megabytes


def identifier(text: str) -> str:
    """Return the letters and digits of a text, with underscores between their runs."""
    return "_".join(re.findall(r"[A-Za-z0-9]+", _ascii(text)))


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text.replace("µ", "u")).encode("ascii", "ignore").decode()


def _comment(text: str) -> str:
    """Nothing in a scenario may end a comment, or begin another."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", " ".join(_ascii(text).split()))


def _record(record: np.void) -> str:
    members = (np.asarray(record[name]) for name in record.dtype.names or ())
    return listed(
        f"{{{', '.join(number(x, row.dtype.kind) for x in row.tolist())}}}" for row in members
    )


class Sources:
    """Fills in the templates. Every name in C begins with `prefix`."""

    def __init__(self, signature: Signature, prefix: str) -> None:
        self.signature, self.prefix = signature, prefix
        self._common: dict[str, object] = {
            "p": prefix,
            "P": prefix.upper(),
            "title": _comment(signature.title),
            "version": importlib.metadata.version("dfoc"),
            "sample_time": number(signature.sample_time),
        }
        for name in ("readings", "inputs", "units", "resources", "estimates"):
            self._common[name] = f"{prefix}_{name}".upper() if getattr(signature, name) else 1

    def filled(self, template: str, **values: object) -> str:
        text = (_TEMPLATES / template).read_text(encoding="ascii")
        return string.Template(text).substitute(self._common | values)

    def controller(self, trace: Trace) -> dict[str, str]:
        """Return the header and the code, by their files' names."""
        signature, prefix, writer = self.signature, self.prefix, Writer(self.prefix, trace.program)
        parts = {name: writer.function(name, block) for name, block in vars(trace).items()}
        gains = [block.values.ravel() for block in signature.gains.values()] or [np.zeros(0)]
        code = self.filled(
            "controller.c",
            definitions=writer.definitions(),
            defaults=listed(f"{{{', '.join(map(number, values)) or 0}}}" for values in gains),
            start_inputs=listed(map(number, signature.start.values())),
            lower=listed(map(number, signature.lower)),
            upper=listed(map(number, signature.upper)),
            **parts,
        )
        lengths = writer.lengths
        size = 8 * (lengths["f"] + lengths["i"] + sum(map(len, gains))) + lengths["b"]
        size += signature.sample.itemsize + 2 * signature.result.itemsize
        header = self.filled(
            "controller.h",
            hash=signature.hash,
            places="\n".join(
                [
                    self._places("READING", signature.readings),
                    self._places("INPUT", signature.inputs),
                    self._places("UNIT", dict.fromkeys(signature.units, "")),
                    self._places("RESOURCE", signature.resources),
                    self._places("ESTIMATE", signature.estimates),
                ]
            ),
            modes=self._names("MODE", (mode.name for mode in Mode)),
            reasons=self._names("REASON", (reason.name for reason in Reason)),
            gains="\n".join(self._gains()) or "    double none[1];",
            kilobytes=math.ceil(size / 1000),
            **{name: max(lengths[kind], 1) for kind, name in ARRAYS.items()},
        )
        return {f"{prefix}.h": header, f"{prefix}.c": code}

    def _names(self, kind: str, names: Iterable[str]) -> str:
        return ",\n       ".join(f"{self.prefix}_{kind}_{name}".upper() for name in names)

    def _places(self, kind: str, units: Mapping[str, str]) -> str:
        lines, taken = [], set[str]()
        for name, unit in units.items():
            word = f"{self.prefix}_{kind}_{identifier(name)}".upper()
            while word in taken:  # as for T and t
                word += "_"
            taken.add(word)
            whole = name.encode("ascii", "backslashreplace").decode()
            lines.append(f"    {word}, /* {_comment(f'{whole} [{unit}]' if unit else whole)} */")
        return "\n".join(["enum {", *lines, f"    {self.prefix.upper()}_{kind}S", "};", ""])

    def _gains(self) -> Iterable[str]:
        for name, block in self.signature.gains.items():
            about = block.gain.about + " Per second." * block.gain.per_second
            about += f" By {block.axes}." if block.axes else ""
            yield textwrap.fill(
                f"/* {_comment(about)} */", 100, initial_indent="    ", subsequent_indent="     * "
            )
            yield f"    double {name}[{max(block.values.size, 1)}];"

    def self_test(self, reference: Reference) -> dict[str, str]:
        """Return the self-test by its file's name. That of a large fleet has the first samples."""
        width = (reference.samples.itemsize + reference.results.itemsize) // 8
        count = min(len(reference.samples), max(_MOST_TEST_VALUES // width, 10))
        text = self.filled(
            "self_test.c",
            samples=count,
            given=",\n".join(map(_record, reference.samples[:count])),
            expected=",\n".join(map(_record, reference.results[:count])),
            sizes=_record(reference.sizes[0]),
            tolerance=number(TOLERANCE),
        )
        return {f"{self.prefix}_self_test.c": text}
