"""How the embedded compiler says no: with the file, the line and the construct."""

from typing import NamedTuple

from cosim.errors import BuildError

TRY_OPENMODELICA = "install OpenModelica and use --compiler openmodelica"


class UnsupportedError(BuildError):
    """Valid Modelica that only OpenModelica can compile."""

    def __init__(self, feature: str) -> None:
        super().__init__(f"the embedded compiler does not support {feature}; {TRY_OPENMODELICA}")


class PlacedError(BuildError):
    """An error whose message begins with its file and line."""


class SourceLine(NamedTuple):
    """A line of a file. As a context, it puts itself before any error that has no place yet."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    def error(self, message: object) -> PlacedError:
        return PlacedError(f"{self}: {message}")

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, BuildError) and not isinstance(error, PlacedError):
            raise self.error(error) from None
