"""The values that a batch starts from: setting them, and checking that they were kept."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cosim.errors import InputError
from cosim.fmi.description import Fmu, Variable
from cosim.fmi.instance import Instance
from cosim.fmi.ports import Port, make_port

_ROUNDING = 1e-7  # relative, of single precision


class StartValues:
    """Parameters and inputs, with a row for each instance. NaN or None leaves the default."""

    def __init__(
        self,
        fmu: Fmu,
        size: int,
        parameters: Mapping[str, ArrayLike],
        input_names: Sequence[str],
        inputs: ArrayLike,
    ) -> None:
        if refusals := [why for name in parameters if (why := fmu.why_not_settable(name))]:
            raise InputError(f"{fmu.path}: " + "; ".join(refusals))
        self._fmu = fmu
        self._texts = {
            fmu.variables[name]: np.broadcast_to(np.array(given, dtype=object), size)
            for name, given in parameters.items()
            if fmu.variables[name].type == "string"
        }
        numbers = {k: v for k, v in parameters.items() if fmu.variables[k].type != "string"}
        self.variables = [fmu.variables[name] for name in (*numbers, *input_names)]
        self.values = np.empty((size, len(self.variables)))
        self.n_parameters = len(numbers)
        for column, values in enumerate(numbers.values()):
            self.values[:, column] = values
        self.values[:, len(numbers) :] = inputs
        self._ports: dict[bytes, tuple[Port, Port]] = {}

    def initialise(
        self, index: int, instance: Instance, time: float, stop: float | None, tol: float | None
    ) -> None:
        """Take an instance through initialisation, setting each value when FMI prescribes."""
        row = self.values[index].tolist()
        parameters, inputs = self._ports_for(index)
        instance.write(parameters, row)
        self._write_texts(index, instance, as_inputs=False)
        instance.enter_initialisation(time, stop, tol)
        instance.write(inputs, row)
        self._write_texts(index, instance, as_inputs=True)
        instance.exit_initialisation()
        found = row.copy()
        # Other tools' FMUs may use an input and yet not give it back.
        instance.read(parameters + inputs if self._fmu.is_proven else parameters, found)
        if found == row:
            return
        for variable, asked, kept in zip(self.variables, row, found, strict=True):
            if not math.isnan(asked) and (cause := _why_not_kept(variable, asked, kept)):
                raise InputError(
                    f"{self._fmu.path}: '{variable.name}' was set to {asked:.10g} but is "
                    f"{kept:.10g} after initialisation; {cause}"
                )

    def are_its_own(self, index: int, instance: Instance) -> bool:
        """Tell whether an instance still has its parameters, now that the others have theirs."""
        chosen = [v if v.causality != "input" else None for v in self.variables]
        wanted = [
            variable.start if math.isnan(given) and variable.start is not None else given
            for variable, given in zip(self.variables, self.values[index].tolist(), strict=True)
        ]
        found = wanted.copy()
        instance.read(make_port(chosen), found)
        return np.allclose(found, wanted, rtol=_ROUNDING, atol=0, equal_nan=True) and all(
            instance.read_text(variable)
            == (variable.text if texts[index] is None else texts[index])
            for variable, texts in self._texts.items()
        )

    @property
    def differ(self) -> bool:
        """Whether any instance starts from other parameters than the first."""
        first = np.broadcast_to(self.values[0], self.values.shape)
        return not np.array_equal(self.values, first, equal_nan=True) or any(
            len(set(texts)) > 1 for texts in self._texts.values()
        )

    def _write_texts(self, index: int, instance: Instance, *, as_inputs: bool) -> None:
        for variable, texts in self._texts.items():
            if texts[index] is not None and (variable.causality == "input") == as_inputs:
                instance.write_text(variable, texts[index])

    def _ports_for(self, index: int) -> tuple[Port, Port]:
        """Return what to set before initialisation mode and what in it."""
        left_alone = np.isnan(self.values[index])
        key = left_alone.tobytes()
        if key not in self._ports:
            pairs = zip(self.variables, left_alone, strict=True)
            chosen = [None if skip else variable for variable, skip in pairs]
            self._ports[key] = (
                make_port([v if v and v.causality != "input" else None for v in chosen]),
                make_port([v if v and v.causality == "input" else None for v in chosen]),
            )
        return self._ports[key]


def _why_not_kept(variable: Variable, asked: float, kept: float) -> str | None:
    if variable.type == "real":
        if math.isclose(asked, kept, rel_tol=_ROUNDING):
            return None
    elif asked == kept or variable.causality == "input":  # inputs are rounded, as they are later
        return None
    elif variable.type == "boolean" and asked not in (0, 1):
        return "it is a boolean, so give 0 or 1"
    elif not asked.is_integer():
        return "it is an integer, so give a whole number"
    return (
        "the model overrides it, as it does a start value that is bound to a parameter "
        "or to an initial equation; set what it is calculated from"
    )
