"""The choice between an FMU's own solver (co-simulation) and ours (model exchange)."""

import math

from cosim.fmi.description import Fmu


def default_interface(fmu: Fmu) -> str:
    """Return "cs" where the FMU's own solver is known to be sound or is all there is, else "me"."""
    # OpenModelica's neither locates state events nor restarts CVODE when an input jumps.
    prefers_own = fmu.is_ours or fmu.needs_tool == {"me"}
    return "cs" if "me" not in fmu.interfaces or (prefers_own and "cs" in fmu.interfaces) else "me"


def step_warning(fmu: Fmu, interface: str | None, step: float) -> str | None:
    """Return what to tell someone about to exchange values every `step` seconds, if anything."""
    if (interface or default_interface(fmu)) != "cs" or not fmu.fixed_step:
        return None
    count = step / fmu.fixed_step
    if math.isclose(count, round(count), rel_tol=1e-9):
        return None
    return (
        f"{fmu.path.name} has a fixed step of {fmu.fixed_step:.10g} s, and {step:g} s is no "
        f"multiple of it, so its inputs and outputs are up to {fmu.fixed_step:g} s off in time; "
        "choose a step that is a multiple"
    )


def solver_warning(fmu: Fmu, interface: str) -> str | None:
    """Return what to tell someone about to run the FMU through this interface, if anything."""
    if interface != "cs" or not fmu.is_openmodelica:
        return None
    remedy = ("use" if "me" in fmu.interfaces else "export it for") + " model exchange"
    if fmu.solver == "euler" and fmu.states:
        return (
            f"{fmu.path.name} takes one explicit Euler step per communication step, which can be "
            f"far off or diverge without any error; {remedy}, or export it with --fmiFlags=s:cvode"
        )
    if fmu.event_indicators:
        return (
            f"{fmu.path.name} has state events, which its own solver notices only at the end of "
            f"a communication step; to have them located, {remedy}"
        )
    if fmu.states and any(variable.causality == "input" for variable in fmu.variables.values()):
        return (
            f"{fmu.path.name} does not restart its solver when an input jumps, so it can miss its "
            f"tolerance many times over; to meet it, {remedy}"
        )
    return None
