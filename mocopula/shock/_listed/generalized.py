"""The generalized Marshall–Olkin law."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.sparse import rows_of
from mocopula.core._checks import check_integer
from mocopula.core._hooks import Sampler
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import check_arrival
from mocopula.core._margins.draws import DrawMap
from mocopula.core._margins.sequence import Margins, as_margin
from mocopula.shock._listed import recovery
from mocopula.shock._listed.base import ListedShocks
from mocopula.shock._listed.samplers import LIST_METHODS, list_sampler
from mocopula.shock._subset_kernel import hit_listed
from mocopula.shock._varying_samplers import DeathSets


class GeneralizedMarshallOlkin(ListedShocks):
    r"""Independent shocks with any continuous laws, each of which kills a subset of the names.

    With the cumulative hazards :math:`H_I`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_I H_I\bigl(\max_{i \in I} x_i\bigr)\Bigr).

    `sample` takes the methods ``"auto"``, ``"esm"``, ``"arnold"`` and ``"mdsm"``.

    Parameters
    ----------
    shocks : mapping
        From a tuple of indices :math:`I` to a hazard rate, a `Margin` or a SciPy distribution on
        the positive times. A shock may never arrive.
    dim : int, optional
        The number of names. By default, one more than the largest index.
    """

    _methods: ClassVar[tuple[str, ...]] = ("auto", *LIST_METHODS)

    def __init__(self, shocks: Mapping[Any, Any], dim: int | None = None) -> None:
        # A law that is given for many shocks is checked, and later evaluated, once.
        checked: dict[int, tuple[Any, Margin]] = {}

        def check(name: str, given: Any) -> Margin:
            if id(given) not in checked:
                checked[id(given)] = given, check_arrival(name, as_margin(name, given))
            return checked[id(given)][1]

        self._list(shocks, dim, check)

    @classmethod
    def from_survival_function(
        cls, sf: Callable[[FloatArray], Any], dim: int
    ) -> "GeneralizedMarshallOlkin":
        r"""Recover the shocks of a survival function, or name the subset that shows it has none.

        With :math:`K_S(t) = -\log P(X_i > t \text{ for all } i \in S)`, the shock to :math:`I` has

        .. math:: H_I = -\sum_{J \subseteq I} (-1)^{|I| - |J|} K_{J^c}.

        The check is numerical: on a grid, each :math:`H_I` must not decrease, and together they
        must give `sf` back. The hazards have an absolute error of up to about 1e-12.

        Once the joint survival function underflows, the shocks to a name that is surely dead can
        no longer be told apart. They go on at constant rates if that gives the right law, and
        otherwise merge into the shocks to the other names.

        Parameters
        ----------
        sf : callable
            Maps points of shape ``(m, dim)`` to P(all X > x), of shape ``(m,)``.
        dim : int
            The number of names, at most 8.
        """
        return recovery.recover(recovery.SurvivalFunction(sf, check_integer("dim", dim, 1, 8)), cls)

    @property
    def shocks(self) -> Mapping[tuple[int, ...], Margin]:
        """The law of each shock, by sorted subset."""
        return MappingProxyType(self._shocks)

    def _build_sampler(self, method: str) -> Sampler:
        if method in ("arnold", "mdsm"):
            if self._hazards.rates is not None:
                return list_sampler(method, self._incidence, self._hazards.rates)
            return DeathSets(self._incidence, self._hazards, repeats=method == "arnold")
        families, shocks = [], np.arange(len(self._shocks))
        for _, columns in self._hazards.families:
            own = shocks[columns]
            units = Margins(ConstantHazard(1.0), len(own))
            to_arrivals = DrawMap(units, self._hazards.take(own), False, 0.0)
            families.append((to_arrivals, *rows_of(self._incidence[own])))
        return partial(_draw, families)


def _draw(families: list[Any], out: FloatArray, rng: np.random.Generator) -> None:
    """Give each name its earliest shock. A family has one map for its arrivals, and its members."""
    out.fill(np.inf)
    for to_arrivals, offsets, members in families:
        for rows in batches(len(out), 1 << 19, len(offsets) - 1):
            arrivals = np.empty((rows.stop - rows.start, len(offsets) - 1))
            fill_exponential(1.0, arrivals, rng)
            to_arrivals(arrivals)
            hit_listed(offsets, members, arrivals, out[rows])
