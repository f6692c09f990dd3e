"""The choice between an FMU's own solver (co-simulation) and ours (model exchange)."""

from cosim.fmi.description import Fmu


def default_interface(fmu: Fmu) -> str:
    """Return "cs" where the FMU's own solver is known to be sound or is all there is, else "me"."""
    trusted = fmu.tool.startswith("dfoc") or fmu.solver == "cvode"
    return "cs" if "me" not in fmu.interfaces or (trusted and "cs" in fmu.interfaces) else "me"


def solver_warning(fmu: Fmu, interface: str) -> str | None:
    """Return what to tell someone about to run the FMU through this interface, if anything."""
    if interface != "cs" or fmu.solver != "euler" or not fmu.states:
        return None
    remedy = "use" if "me" in fmu.interfaces else "export it for"
    return (
        f"{fmu.path.name} takes one explicit Euler step per communication step, which can be far "
        f"off or diverge without any error; {remedy} model exchange, or export it with "
        "--fmiFlags=s:cvode"
    )
