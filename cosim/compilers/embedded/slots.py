"""Give each value a slot in the instance's vector, and each variable a value reference."""

from dataclasses import dataclass

import casadi as ca

from cosim.compilers.embedded.dae import ScalarVariable
from cosim.compilers.embedded.ode import Ode
from cosim.compilers.embedded.symbols import Scalar


@dataclass(frozen=True)
class ValueReference:
    """A variable as the importer sees it. Its value reference is its place in the list."""

    variable: ScalarVariable
    value: Scalar  # explicit
    access: str  # a member of Access in runtime/instance.h
    slot: int
    start_slot: int  # where a start value is written, or -1
    derivative_of: str | None = None


class Slots:
    """The slots come in sections, ordered from what is given to what is computed last."""

    def __init__(self, ode: Ode) -> None:
        dae = ode.dae
        self._ode = ode
        self.sections: dict[str, list[Scalar]] = {
            "TIME": [dae.time],
            "PARAMETERS": [parameter.symbol for parameter in ode.parameters],
            "STARTS": list(ode.starts.values()),
            "INPUTS": [variable.symbol for variable in ode.inputs],
            "CALCULATED": [symbol for symbol, _ in ode.calculated],
            "SWITCHES": [switch.symbol for switch in dae.switches],
            "UNKNOWNS": ode.unknowns,
        }
        self.symbols = [symbol for section in self.sections.values() for symbol in section]
        self._slots = {symbol.element_hash(): slot for slot, symbol in enumerate(self.symbols)}
        self.values: list[Scalar] = []  # these follow the symbols; aliases share one
        self.sections["VALUES"] = self.values

        self._settable = {parameter.name for parameter in ode.parameters}
        self.references = [self._refer(variable) for variable in dae.variables.values()]
        self.references += [self._refer_to_rate(state) for state in ode.states]
        if not self.references:  # FMI asks for one variable at least
            time = ScalarVariable("time", "Real", "independent", dae.time)
            self.references = [ValueReference(time, dae.time, "READ_ONLY", 0, -1)]
        starts = [dae.variables[name].start for name in ode.starts]
        given = [p.binding for p in ode.parameters] + starts + [u.start for u in ode.inputs]
        self.defaults = [0.0] + [0.0 if x is None else dae.evaluate(x) or 0.0 for x in given]

    def slot(self, value: Scalar) -> int:
        """Return where `value` is kept, adding a slot if it has none."""
        key = value.element_hash()
        if key not in self._slots:
            self._slots[key] = len(self._slots)
            self.values.append(value)
        return self._slots[key]

    def _refer(self, variable: ScalarVariable) -> ValueReference:
        ode, name = self._ode, variable.name
        value = ode.explicit(variable.symbol)
        slot = self.slot(value)
        if variable.role == "input":
            return ValueReference(variable, value, "INPUT", slot, slot)
        if name in self._settable:
            return ValueReference(variable, value, "PARAMETER", slot, slot)
        access = "STRUCTURAL" if name in ode.dae.structural else "READ_ONLY"
        start = self.slot(ode.starts[name]) if name in ode.starts else -1
        return ValueReference(
            variable, value, "STATE" if name in ode.dae.rates else access, slot, start
        )

    def _refer_to_rate(self, state: ScalarVariable) -> ValueReference:
        symbol = self._ode.dae.rates[state.name]
        value = ca.densify(self._ode.explicit(symbol))
        variable = ScalarVariable(symbol.name(), "Real", "local", symbol)
        return ValueReference(variable, value, "READ_ONLY", self.slot(value), -1, state.name)
