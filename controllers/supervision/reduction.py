"""The problem that is left when some units are out of it, and an architecture's keys for that."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.description import Description
from controllers.interface import Array, Gradients, Mask, Observation, Problem
from controllers.tuning.structure import suggest_critical


class Reduction:
    """The `free` units, (N,), and the resources that they use. `problem` is None without any."""

    def __init__(self, whole: Problem, free: Mask) -> None:
        self._whole, self.is_whole = whole, bool(free.all())
        self.units = units = np.flatnonzero(free)
        self.rows = rows = np.flatnonzero(whole.members[units].any(axis=0) | self.is_whole)
        self.problem: Problem | None = whole if self.is_whole else None
        if rows.size and not self.is_whole:
            self.problem = replace(
                whole,
                lower=whole.lower[units],
                upper=whole.upper[units],
                resources=len(rows),
                equality=whole.equalities[rows],
                input_use=None if whole.input_use is None else whole.input_use[units][..., rows],
                takes_part=whole.members[units][:, rows],
                unit_periods=whole.periods[units],
                unit_names=[whole.unit_name(unit) for unit in units],
                input_names=[whole.input_names[int(unit)] for unit in units if whole.input_names],
                resource_names=[whole.resource_name(row) for row in rows],
            )
        self._members = whole.members[units][:, rows].astype(float)
        self._users = np.maximum(self._members.sum(axis=0), 1)

    def gradients(self, whole: Gradients) -> Gradients:
        units, second = self.units, whole.curvature
        if second is not None:
            second = second[:, units][..., np.r_[0, 1 + self.rows]]
        return Gradients(
            whole.cost[:, units],
            whole.use[:, units][..., self.rows],
            whole.constraint[:, units],
            second,
        )

    def observation(self, whole: Observation) -> Observation:
        units, rows = self.units, self.rows
        use, limit = whole.use[:, units][..., rows], whole.limit[:, rows]
        return Observation(self.gradients(whole.gradients), use, limit, whole.constraint[:, units])

    def mean_price(self, price: Array) -> Array:
        """Return the (R, rows) price, or the mean of its users' own prices."""
        if price.shape[1] == 1:
            return price[:, 0]
        return np.asarray(np.add.reduce(price * self._members, axis=1) / self._users)

    def keywords(
        self, description: Description, whole: dict[str, Any], slopes: Array
    ) -> dict[str, Any]:
        """Return the keywords for `problem`. `slopes` is G, (R, N, n, m), of all units."""
        keywords, guard_size = dict(whole), np.ones((len(slopes), len(self.rows)))
        for key, choice in description.choices.items():
            if key not in whole or choice.kind == "switch":
                continue
            if choice.kind == "guards":
                keywords[key], guard_size = self._guards(whole[key], slopes)
            elif choice.kind == "unit":
                place = np.flatnonzero(self.units == whole[key] % self._whole.units)
                keywords[key] = int(place[0]) if place.size else -1
            else:
                keywords[key] = whole[key].among(self.units)
        for key, gain in description.gains.items():
            if key not in whole or gain.over == "all":
                continue
            if gain.over == "pair":
                keywords[key] = whole[key][:, self.rows][..., self.rows]
            elif gain.over == "resource":
                above, _, below = gain.unit.partition("/")
                power = above.count("guard") - below.count("guard")
                keywords[key] = whole[key][:, self.rows] * guard_size**power
            else:
                own = whole[key][:, self.units]
                keywords[key] = own[..., self.rows] if gain.over == "allocation" else own
        return keywords

    def _guards(self, guards: Array, slopes: Array) -> tuple[Array, Array]:
        """Give a resource whose guards are all held the free input that has most to give.

        Return the guards, and (R, rows): how much of it does what one unit of the old guards did.
        """
        problem, slopes, before = self.problem, slopes[..., self.rows], guards[..., self.rows]
        assert problem
        kept = before[self.units] * problem.present[:, None, None]
        free = slopes[:, self.units]
        orphaned = before.any(axis=(0, 1)) & ~kept.any(axis=(0, 1))
        # An estimate differs between runs, and a run must not depend on its batch.
        ranked = np.sign(free.sum(axis=0)) if problem.input_use is None else problem.input_use
        best = suggest_critical(problem, ranked, (problem.lower + problem.upper) / 2) * orphaned

        def effect(chosen: Array, slope: Array) -> Array:
            return np.asarray(
                np.abs(chosen * slope).sum(axis=(1, 2)) / np.abs(chosen).sum(axis=(0, 1))
            )

        with np.errstate(all="ignore"):
            size = effect(before, slopes) / effect(best, free)
        return kept + best, np.where(np.isfinite(size) & (size > 0), size, 1.0)
