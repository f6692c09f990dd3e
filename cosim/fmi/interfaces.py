"""The choice between an FMU's own solver (co-simulation) and ours (model exchange)."""

from cosim.fmi.description import Fmu


def default_interface(fmu: Fmu) -> str:
    """Return "cs" where the FMU's own solver is known to be sound or is all there is, else "me"."""
    # OpenModelica's neither locates state events nor restarts CVODE when an input jumps.
    trusted = fmu.tool.startswith("dfoc")
    return "cs" if "me" not in fmu.interfaces or (trusted and "cs" in fmu.interfaces) else "me"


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
