"""Read a model's values off its sorted equations, which spares a test the C compiler."""

from pathlib import Path

import casadi as ca

from cosim.compilers.embedded.fmu import translate
from cosim.compilers.embedded.symbols import column, substitute
from cosim.compilers.request import Request
from cosim.compilers.sources import Root


def translated(text, model="M", **structure):
    file = Path("M.mo")
    return translate(Request(model, [Root(file, {file: text.encode()})], (), structure))[1]


def values_of(ode, time=1.0, **parameters):
    """Return each variable of a model without states or loops."""
    assert parameters.keys() <= {parameter.name for parameter in ode.parameters}
    given = {p.name: p.binding for p in ode.parameters} | parameters | {"time": time}
    given = {name: ca.SX(number) for name, number in given.items()}
    found = ode.explicit(column(variable.symbol for variable in ode.dae.variables.values()))
    for switch in reversed(ode.dae.switches):
        found = substitute(found, {switch.symbol.name(): ode.explicit(switch.literal)})
    found = substitute(found, {symbol.name(): value for symbol, value in ode.calculated})
    numbers = ca.evalf(substitute(found, given)).full().ravel()
    return dict(zip(ode.dae.variables, map(float, numbers), strict=True))
