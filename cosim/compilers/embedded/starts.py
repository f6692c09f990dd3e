"""Decide where the states that nothing fixes begin."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import casadi as ca

from cosim.compilers.embedded import sorting
from cosim.compilers.embedded.dae import Assertion, ScalarVariable
from cosim.compilers.embedded.evaluation.values import Text
from cosim.compilers.embedded.symbols import Scalar, column, jacobian, names_in, substitute

if TYPE_CHECKING:
    from cosim.compilers.embedded.ode import Ode

_Variables = Sequence[ScalarVariable]


def adopt_attributes_of_aliases(ode: Ode) -> tuple[dict[str, str], set[str]]:
    """Let an unknown take the start and nominal values of a variable equal or opposite to it.

    Returns, for each unknown that is offered two start values, who offers the other one; and the
    names of the aliases of states.
    """
    dae = ode.dae
    owners = {unknown.name() for unknown in ode.unknowns} & set(dae.variables)
    rivals, aliases = {}, set()
    for alias in dae.variables.values():
        value = ode.explicit(alias.symbol)
        names = names_in(value)
        if len(names) != 1 or names[0] not in owners or alias.role == "parameter":
            continue
        owner = dae.variables[names[0]]
        sign = jacobian(value, owner.symbol)
        offset = substitute(value, {owner.name: ca.SX(0)})
        if not (sign.is_constant() and abs(float(sign)) == 1 and offset.is_zero()):
            continue
        if owner.name in dae.rates:
            aliases.add(alias.name)
        shared = {k: x for k, x in alias.limits.items() if k == "nominal" or sign.is_one()}
        owner.limits = shared | owner.limits
        if alias.start is None or (owner.fixed and owner.start is not None):
            continue
        if owner.start is None or owner.start_is_of_type > alias.start_is_of_type:
            if not owner.fixed:
                owner.start, owner.start_is_of_type = sign * alias.start, alias.start_is_of_type
        elif not alias.start_is_of_type and dae.evaluate(sign * alias.start - owner.start):
            rivals[owner.name] = alias.name
    return rivals, aliases


def left_to_start_values(ode: Ode, residuals: Sequence[Scalar], aliases: set[str]) -> _Variables:
    """Return the variables whose start values complete the initial equations.

    These are states. For one without a start value of its own, that of a variable which depends on
    it stands in, as a level's does for a volume, if no other competes or if it is preferred.
    """
    # The states come first that no initial equation names.
    named = set(names_in(column(ode.dae.initial_equations)))
    order = sorted(ode.states, key=lambda s: bool({s.name, f"der({s.name})"} & named))
    states = _independent(ode, residuals, order)
    given = [state for state in states if _has_own_start(state)]
    bare = [state for state in states if not _has_own_start(state)]
    needs = {x: ode.dependencies(ode.explicit(x.symbol)) for x in _offers(ode, aliases) if bare}
    # The start value of what also moves with time or an input is more likely a guess.
    moving = {"time", *(u.name for u in ode.inputs), *(s.symbol.name() for s in ode.dae.switches)}
    stand_ins: list[ScalarVariable] = []
    for rivals in _competing(needs, {state.name for state in bare}):
        preferred = [x for x in rivals if x.preferred]
        plain = [x for x in rivals if x.preferred or not needs[x] & moving]
        for wanted in (plain, preferred):
            if set(wanted) <= set(_independent(ode, residuals, [*given, *stand_ins, *wanted])):
                stand_ins += wanted
                break
    chosen = _independent(ode, residuals, [*given, *stand_ins, *bare]) if stand_ins else states
    defaulted = {state.name for state in set(bare) & set(chosen)}
    for offer, names in needs.items():
        if offer not in stand_ins and names & defaulted:
            ode.dae.assertions.append(_passed_over(ode, offer, min(names & defaulted)))
    return chosen


def _has_own_start(variable: ScalarVariable) -> bool:
    return variable.start is not None and not variable.start_is_of_type


def _independent(ode: Ode, residuals: Sequence[Scalar], candidates: _Variables) -> _Variables:
    """Return those of `candidates` that the residuals, and the ones before them, leave open."""
    rows, chosen = list(residuals), []
    for variable in candidates:
        if len(rows) == len(ode.unknowns):
            break
        trial = [*rows, ode.explicit(variable.symbol)]
        if ca.sprank(sorting.incidence(trial, ode.unknowns)) == len(trial):
            rows = trial
            chosen.append(variable)
    return chosen


def _offers(ode: Ode, aliases: set[str]) -> Iterator[ScalarVariable]:
    """Yield the computed variables that have start values, and one of any that are the same."""
    seen: dict[tuple[int, float | None], Scalar] = {}
    for variable in sorted(ode.dae.variables.values(), key=lambda x: not x.preferred):
        is_computed = variable.role in ("output", "local") and variable.name not in ode.dae.rates
        is_open = variable.type == "Real" and not variable.fixed and variable.name not in aliases
        if is_computed and is_open and _has_own_start(variable):
            value = ode.explicit(variable.symbol)
            key = value.element_hash(), ode.dae.evaluate(variable.start)
            if key not in seen:
                seen[key] = value  # which keeps its hash from being used again
                yield variable


def _competing(needs: dict[ScalarVariable, set[str]], states: set[str]) -> list[_Variables]:
    """Group the variables that depend on the same of `states`."""
    groups: list[tuple[set[str], list[ScalarVariable]]] = []
    for variable, names in needs.items():
        if own := names & states:
            joined = [group for group in groups if group[0] & own]
            groups = [group for group in groups if not group[0] & own]
            members = [x for _, others in joined for x in others]
            groups.append((own.union(*(shared for shared, _ in joined)), [*members, variable]))
    return [members for _, members in groups]


def _passed_over(ode: Ode, variable: ScalarVariable, state: str) -> Assertion:
    """Return the warning that a start value lost to a state's default."""
    value, start = ode.explicit(variable.symbol), ode.guess(variable.name)
    scale = ca.fabs(start) + abs(variable.limits.get("nominal", 1))
    remedy = f"give it one, or set fixed = true on {variable.name}"
    pieces = [f"{variable.name} begins at ", value, " and not at its start value ", start]
    message = Text([*pieces, f", since the state {state} has no start value; {remedy}"])
    return Assertion(ca.fabs(value - start) <= 1e-6 * scale, message, fatal=False, initial=True)
