"""The messages between processes, and which of them are believed.

Each start of a process is a new *life*, with a random name. On hearing a peer's new life, a process
counts up that link's *epoch*. A message is believed only if it echoes the receiver's life and
epoch, which no earlier life can have heard. So whatever a killed process left under way is shut
out, even if it has lost all memory of it. The echoed tick gives a message's age without any clock.
"""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controllers.interface import Array
from cosim.errors import InputError

Values: TypeAlias = Mapping[str, Array]
"""By name, one number for each resource. NaN marks one that is not known."""

FAULTS = ("malformed", "stale", "foreign")
"""Why a message may be dropped."""

_LARGEST = 1e100  # sums and products of such numbers stay finite
_MOST_BYTES = 2**22
_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Life = Annotated[str, Field(max_length=32)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Stamp(_Strict):
    life: _Life
    epoch: _Count
    tick: _Count


class _Letter(_Strict):
    stamp: _Stamp
    heard: _Stamp | None
    values: dict[str, list[Annotated[float, Field(gt=-_LARGEST, lt=_LARGEST)] | None]]


class _Message(_Strict):
    format: Literal[1]
    tuning: str
    sender: str
    to: dict[str, _Letter]


@dataclass
class _Link:
    epoch: int = 0
    heard: _Stamp | None = None
    answered: int | None = None
    """Our tick that the last believed letter answered."""
    foreign: bool = False


class Mailbox:
    """Sorts what comes for the process `name`, and writes its one message a sample.

    Args:
        tuning: the hash that all processes must share.
        patience: samples after which an answer is stale.
        fields: what each letter holds. Those among `totals` must be known and not negative.
        resources: the length of each.
    """

    def __init__(
        self,
        name: str,
        peers: Sequence[str],
        *,
        tuning: str,
        patience: int,
        fields: Iterable[str],
        totals: Iterable[str] = (),
        resources: int,
    ) -> None:
        self.name, self.peers, self.patience = name, tuple(peers), patience
        self.dropped = Counter(dict.fromkeys(FAULTS, 0))
        self.tick = 0
        """How many messages this life has written."""
        self._tuning, self._life = tuning, secrets.token_hex(8)
        self._sizes, self._totals = dict.fromkeys(fields, resources), tuple(totals)
        self._links = {peer: _Link() for peer in peers}

    def sort(self, delivered: Iterable[tuple[str, bytes]]) -> dict[str, Values]:
        """Take (topic's owner, payload) pairs, and return each peer's newest believed letter."""
        letters: dict[str, Values] = {}
        for owner, payload in delivered:
            if (letter := self._open(owner, payload)) and self._believes(owner, letter):
                letters[owner] = {name: np.array(x, float) for name, x in letter.values.items()}
        return letters

    def write(self, letters: Mapping[str, Values]) -> bytes:
        """Return this sample's message, with a letter to each peer."""
        to = {
            peer: _Letter(
                stamp=_Stamp(life=self._life, epoch=link.epoch, tick=self.tick),
                heard=link.heard,
                values={
                    name: [x if abs(x) < _LARGEST else None for x in array.astype(float).tolist()]
                    for name, array in letters[peer].items()
                },
            )
            for peer, link in self._links.items()
        }
        self.tick += 1
        message = _Message(format=1, tuning=self._tuning, sender=self.name, to=to)
        return message.model_dump_json().encode()

    def has_met(self, peer: str) -> bool:
        """Tell whether `peer` has ever answered this life."""
        return self._links[peer].answered is not None

    def is_silent(self, peer: str) -> bool:
        answered = self._links[peer].answered
        return answered is None or self.tick - answered > self.patience

    def silence(self) -> str:
        """Say who does not answer; nothing if all do."""
        return "; ".join(
            f"{peer} runs another tuning" if link.foreign else f"{peer} does not answer"
            for peer, link in self._links.items()
            if self.is_silent(peer)
        )

    def _open(self, owner: str, payload: bytes) -> _Letter | None:
        try:
            message = _Message.model_validate_json(payload if len(payload) <= _MOST_BYTES else b"")
        except ValidationError:
            self.dropped["malformed"] += 1
            return None
        if owner == message.sender == self.name and self._is_own(message):
            return None
        link, letter = self._links.get(owner), message.to.get(self.name)
        if link and owner == message.sender:
            link.foreign = message.tuning != self._tuning
        if not link or link.foreign or owner != message.sender or not letter:
            self.dropped["foreign"] += 1
            return None
        sizes = {name: len(values) for name, values in letter.values.items()}
        if sizes != self._sizes or any(
            x is None or x < 0 for name in self._totals for x in letter.values[name]
        ):
            self.dropped["malformed"] += 1
            return None
        return letter

    def _is_own(self, message: _Message) -> bool:
        """Of two processes under one name, the younger gives way."""
        twins = [x.stamp for x in message.to.values() if x.stamp.life != self._life]
        if twins and twins[0].tick >= self.tick:
            raise InputError(
                f"another process already runs as {self.name} under this topic. "
                "Stop it, or give each rig a `topic` of its own."
            )
        return not twins

    def _believes(self, peer: str, letter: _Letter) -> bool:
        link, stamp, echo = self._links[peer], letter.stamp, letter.heard
        if link.heard is None or stamp.life != link.heard.life:
            link.epoch += 1
        elif stamp.tick <= link.heard.tick:
            self.dropped["stale"] += 1
            return False
        link.heard = stamp
        if echo is None or (echo.life, echo.epoch) != (self._life, link.epoch):
            return False  # a greeting, which is no fault
        if not 0 < self.tick - echo.tick <= self.patience:
            self.dropped["stale"] += 1
            return False
        link.answered = echo.tick
        return True
