"""What observed defaults tell of a survivor's hazard."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core import _checks
from mocopula.shock._factor_law import FactorShockLaw
from mocopula.shock._hit_kernel import partition_sums
from mocopula.shock._poisson_hits import MOST_NAMES


class History(NamedTuple):
    """The density of a set of defaults sums, over its partitions, the blocks' own densities."""

    #: By time, by whether the survivor is in the block, and by subset of the defaults in order.
    blocks: FloatArray
    #: By time and by subset of the defaults.
    densities: FloatArray

    @classmethod
    def checked(
        cls, model: FactorShockLaw, name: int, t: Any, defaults: Any, known_until: float | None
    ) -> "History":
        name = _checks.check_integer("name", name, 0, model.dim - 1)
        if not isinstance(defaults, Mapping):
            raise TypeError(f"defaults must map names to their times, got {defaults!r:.80}")
        if len(defaults) >= MOST_NAMES:
            raise ValueError(f"defaults may hold up to {MOST_NAMES - 1} names, got {len(defaults)}")
        times = _checks.check_array("defaults", list(defaults.values()), 0, finite=True)
        names = _checks.check_indices("name and defaults", [*defaults, name], model.dim)
        order = np.argsort(times, kind="stable")
        names[:-1], times = names[order], times[order]
        for time in times:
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
        blocks = model._block_densities(x, names).reshape(len(x), 2, 1 << len(times))
        densities = np.array([partition_sums(row[0].copy()) for row in blocks])
        densities = densities.reshape(*t.shape, blocks.shape[2])
        if not (densities[..., -1] > 0).all():
            raise ValueError(f"the defaults {defaults!r:.120} cannot happen under this model")
        return cls(blocks.reshape(*t.shape, *blocks.shape[1:]), densities)

    def _excess(self, subsets: int) -> FloatArray:
        """Return the hazard from the events that are shared with the first defaults."""
        shared, others = self.blocks[..., 1, 1:subsets], self.densities[..., :subsets]
        return (shared * others[..., -2::-1]).sum(axis=-1) / others[..., -1]

    def hazard(self) -> FloatArray:
        return self.blocks[..., 1, 0] + self._excess(self.densities.shape[-1])

    @property
    def _before(self) -> int:
        """The number of subsets of all defaults but the last."""
        if (subsets := self.densities.shape[-1]) == 1:
            raise ValueError("defaults must hold at least one name")
        if not (self.densities[..., subsets // 2 - 1] > 0).all():
            raise ValueError("the earlier defaults cannot happen without the last one")
        return subsets // 2

    def jump(self) -> FloatArray:
        return self._excess(2 * self._before) - self._excess(self._before)

    def correlation(self) -> FloatArray:
        survivor = self.blocks[..., 1, 0] + self._excess(self._before)
        defaulter = self.densities[..., -1] / self.densities[..., self._before - 1]
        if not (survivor > 0).all():
            raise ValueError("the survivor cannot default then, so it has no correlation")
        return self.jump() * np.sqrt(defaulter / survivor)
