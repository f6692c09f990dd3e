"""What a tick asks of objects such as FMUs cannot be undone. So their answers are kept."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np


class MismatchError(Exception):
    """The C and Python have not done the same."""


class Log(list[tuple[Any, str, Any, Any]]):
    """Of each call in order: the object, the method, its argument, and its result or error."""

    def logged(self, owner: Any, name: str) -> Callable[[Any], Any]:
        """Return a method of one argument, which notes its calls here."""
        method = getattr(owner, name)

        def call(argument: Any) -> Any:
            try:
                outcome = method(argument)
            except Exception as error:
                self.append((owner, name, kept(argument), error))
                raise
            self.append((owner, name, kept(argument), kept(outcome)))
            return outcome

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
