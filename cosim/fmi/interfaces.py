"""The choice between an FMU's own solver (co-simulation) and ours (model exchange)."""

from cosim.fmi.description import Fmu


def default_interface(fmu: Fmu) -> str:
    """Return "cs" where the FMU's own solver is known to be sound or is all there is, else "me"."""
    # OpenModelica links CVODE into its binaries, but does not ship it with the sources.
    has_cvode = fmu.solver == "cvode" and fmu.native_platform in fmu.platforms
    # Its co-simulation does not locate state events.
    trusted = (has_cvode and not fmu.event_indicators) or fmu.tool.startswith("dfoc")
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
    return None
