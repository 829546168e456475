"""What some defaults do to a survivor's hazard rate."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core import _checks
from mocopula.shock._factor_shock.law import FactorShockLaw
from mocopula.shock._factor_shock.shot_noise import MOST_DEFAULTS, has_shot_noise
from mocopula.shock._hit_kernel import partition_sums
from mocopula.shock._poisson_hits import MOST_NAMES

#: Beyond so many defaults, moments are quicker than partitions.
_FEW = 7


def _by_partitions(model: FactorShockLaw, x: FloatArray, names: IndexArray) -> FloatArray:
    """The density of a set of defaults sums, over its partitions, the blocks' own densities."""
    subsets = 1 << len(names) - 1
    # By whether the survivor is in the block, and by subset of the defaults in order.
    blocks = model._block_densities(x, names).reshape(len(x), 2, subsets)
    densities = np.array([partition_sums(row[0].copy()) for row in blocks]).reshape(len(x), subsets)
    earlier = max(subsets // 2, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        added = [
            (blocks[:, 1, 1:size] * densities[:, :size][:, -2::-1]).sum(axis=1)
            / densities[:, size - 1]
            for size in (subsets, earlier)
        ]
        return np.stack([blocks[:, 1, 0], *added, densities[:, -1] / densities[:, earlier - 1]])


def _by_moments(model: FactorShockLaw, x: FloatArray, names: IndexArray) -> FloatArray:
    result = np.full((4, len(x)), np.nan)
    for row, bounds in enumerate(x):
        alone, added, by_earlier = model._intensities(bounds, names)
        if ((defaulters := (alone + added)[:-1]) > 0).all():
            result[:, row] = alone[-1], added[-1], by_earlier, defaulters[-1]
    return result


class Contagion(NamedTuple):
    """Parts of a survivor's hazard rate, in the shape of the times."""

    #: If the defaulted names were known only to have survived up to their times.
    alone: FloatArray
    #: What the defaults add to that, and what all but the last of them would.
    added: FloatArray
    added_by_earlier: FloatArray
    #: The hazard rate of the last defaulted name at its time, given the earlier ones.
    defaulter: FloatArray
    defaults: int

    @classmethod
    def checked(
        cls, model: FactorShockLaw, name: int, t: Any, defaults: Any, known_until: float | None
    ) -> "Contagion":
        name = _checks.check_integer("name", name, 0, model.dim - 1)
        if not isinstance(defaults, Mapping):
            raise TypeError(f"defaults must map names to their times, got {defaults!r:.80}")
        has_moments = has_shot_noise(model._factors)
        if len(defaults) > (MOST_DEFAULTS if has_moments else MOST_NAMES - 1):
            raise ValueError(
                f"defaults may hold up to {MOST_NAMES - 1} names, or {MOST_DEFAULTS} if at most "
                "two factors have a delay, each with one response rate for all names and impacts "
                f"that are constant and below 1; got {len(defaults)}"
            )
        times = _checks.check_array("defaults", list(defaults.values()), 0, finite=True)
        names = _checks.check_indices("name and defaults", [*defaults, name], model.dim)
        order = np.argsort(times, kind="stable")
        names[:-1], times = names[order], times[order]
        for time in times[1:][np.diff(times) == 0]:
            if model._can_tie(names[:-1][times == time]):
                raise ValueError(
                    f"several defaults are at {time:g}, and one event can fail those names at "
                    "once, so they have no joint density there; give distinct times"
                )
        last = times.max(initial=0)
        if known_until is not None:
            last = _checks.check_number("known_until", known_until, last, ends="[)")
        t = _checks.check_array("t", t, last, finite=True)
        x = np.repeat(t.reshape(-1, 1), model.dim, axis=1)
        if known_until is not None:
            x[:, np.arange(model.dim) != name] = last
        x[:, names[:-1]] = times
        parts = (_by_moments if has_moments and len(times) > _FEW else _by_partitions)(
            model, x, names
        )
        if not (np.isfinite(parts[1]) & (parts[3] > 0)).all():
            raise ValueError(f"the defaults {defaults!r:.120} cannot happen under this model")
        alone, added, by_earlier, defaulter = parts.reshape(4, *t.shape)
        return cls(alone, added, by_earlier, defaulter, len(times))

    def hazard(self) -> FloatArray:
        return self.alone + self.added

    def jump(self) -> FloatArray:
        if not self.defaults:
            raise ValueError("defaults must hold at least one name")
        if not np.isfinite(self.added_by_earlier).all():
            raise ValueError("the earlier defaults cannot happen without the last one")
        return self.added - self.added_by_earlier

    def correlation(self) -> FloatArray:
        jump, survivor = self.jump(), self.alone + self.added_by_earlier
        if not (survivor > 0).all():
            raise ValueError("the survivor cannot default then, so it has no correlation")
        return jump * np.sqrt(self.defaulter / survivor)
