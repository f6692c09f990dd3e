"""What a tick asks of objects such as FMUs cannot be undone. So their answers are kept."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray


class MismatchError(Exception):
    """The C and Python have not done the same."""


class Log(list[tuple[Any, str, Any, Any]]):
    """Of each call in order: the object, the method, its argument, and its result or error."""

    def logged(
        self, owner: Any, name: str, given: Any, results: list[NDArray[Any]]
    ) -> Callable[[], None]:
        """Return what calls a method on the present value of `given`, and fills the `results`."""
        method, given, parts = getattr(owner, name), np.asarray(given), list(enumerate(results))
        present = given.copy if given.ndim else given.item

        def call() -> None:
            argument = present()
            try:
                outcome = method(argument)
            except Exception as error:
                self.append((owner, name, argument, error))
                raise
            self.append((owner, name, argument, kept(outcome)))
            if len(parts) == 1:
                results[0][...] = outcome
            else:
                for k, result in parts:
                    result[...] = outcome[k]

        return call

    @contextlib.contextmanager
    def replayed(self) -> Iterator[None]:
        """Have the objects give these answers again, before they do any more.

        Raises:
            MismatchError: They are asked other things, or fewer.
        """
        methods = {(id(owner), name): (owner, name) for owner, name, _, _ in self}.values()
        for owner, name in methods:
            setattr(owner, name, functools.partial(self._answer, owner, name))
        try:
            yield
        finally:
            for owner, name in methods:
                delattr(owner, name)
        if self:
            raise MismatchError

    def _answer(self, owner: Any, name: str, argument: Any) -> Any:
        if not self:
            return getattr(type(owner), name)(owner, argument)
        asked, method, given, outcome = self.pop(0)
        if asked is not owner or method != name or not same([given], [argument]):
            raise MismatchError
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


def kept(value: Any) -> Any:
    """Copy an array, which may be a buffer. Those in a tuple must be new."""
    return value.copy() if type(value) is np.ndarray else value


def same(first: Iterable[Any], second: Iterable[Any]) -> bool:
    """Tell whether two lists of arrays hold the same numbers. None equals only None."""
    return all(
        a is b or (a is not None and b is not None and np.array_equal(a, b, equal_nan=True))
        for a, b in zip(first, second, strict=True)
    )
