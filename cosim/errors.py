"""The errors and warnings that dfoc shows to people, and the wording they share."""

import difflib
import traceback
from collections.abc import Iterable


class DfocError(Exception):
    """A problem whose message names the file, the place and the remedy.

    Example:
        >>> import contextlib
        >>> with contextlib.suppress(cosim.DfocError):
        ...     cosim.run("no-such-file.toml")
    """

    exit_status = 3


class InputError(DfocError):
    """A scenario, table, option or FMU that cannot be used as given.

    Example:
        >>> cosim.load_scenario("gas-lift", {"duration": -1})
        Traceback (most recent call last):
        cosim.errors.InputError: gas-lift: duration: ...
    """

    exit_status = 2


class BuildError(DfocError):
    """Modelica or C that did not compile.

    Example:
        >>> try:
        ...     model = cosim.build("Plants.GasLift.Well")
        ... except cosim.BuildError as error:
        ...     print(error)
    """


class SimulationError(DfocError):
    """A simulation that could not go on. `run` and `validate` list such runs instead of raising.

    Example:
        >>> if failures := cosim.run("gas-lift", only=["naive"]).failures:
        ...     raise cosim.SimulationError(failures["naive"])
    """


class DfocWarning(UserWarning):
    """Something that dfoc coped with but that may affect the result.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", cosim.DfocWarning)
    """


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a hint at the valid names nearest to `name`, to end an error message with."""
    names = list(dict.fromkeys(valid))
    by_folded = {candidate.casefold(): candidate for candidate in names}
    near = difflib.get_close_matches(name.casefold(), by_folded, n=2, cutoff=0.6)
    if near:
        return "did you mean " + " or ".join(f"'{by_folded[match]}'" for match in near) + "?"
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")


def describe(error: Exception) -> str:
    """Return an unexpected exception in one line, with where it was raised."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({origin.filename}, line {origin.lineno})"
