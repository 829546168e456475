"""Factors whose events fail names at once, or after a delay."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, IndexArray, Seed, product, read_only
from mocopula._tables.labels import aligned, aligned_tables, first_labels
from mocopula.core import _checks
from mocopula.core._margins.derived import check_arrival
from mocopula.core._margins.remaining import remaining_lives
from mocopula.core._margins.sequence import Margins, as_margins
from mocopula.shock._factor_shock.contagion import Contagion
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor
from mocopula.shock._factor_shock.events import excitation_paths
from mocopula.shock._factor_shock.law import FactorShockLaw


def _spread(name: str, values: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Broadcast an argument to a shape that ends in (dim, factors). A vector is by name."""
    try:
        return np.broadcast_to(values[:, None] if values.ndim == 1 else values, shape)
    except ValueError:
        raise ValueError(
            f"{name} must be a number, one for each of the {shape[-2]} names, or broadcast to "
            f"shape {shape[shape[0] == 1 and len(shape) > 2 :]}, got shape {values.shape}"
        ) from None


def _arrivals(name: str, given: Any, size: int) -> Margins:
    margins = as_margins(name, given, size)
    for margin in margins if margins.rates is None else [margins[int(margins.rates.argmax())]]:
        check_arrival(name, margin)
    return margins


@dataclass(frozen=True, eq=False, repr=False)
class FactorShock(FactorShockLaw):
    r"""Poisson factors whose events each fail a name with its own probability, sooner or later.

    An event of factor :math:`r` raises the intensity of name :math:`i` by
    :math:`-\mu_{ir} \log(1 - \gamma_{ir})`, which then decays at the rate :math:`\mu_{ir}`. So

    .. math::

       -\log P(X > x) = \sum_i H_i(x_i) + \sum_{i, r} c_{ir} \frac{1 - e^{-\mu_{ir} x_i}}{\mu_{ir}}
       + \sum_r \int \Bigl(1 - \prod_{i:\, x_i \ge s}
       (1 - \gamma_{ir})^{1 - e^{-\mu_{ir} (x_i - s)}}\Bigr) \zeta_r(s) \, ds.

    Parameters
    ----------
    intensities : margin or sequence of margins
        The rate :math:`\zeta_r` of each factor's events, as any hazard.
    impacts : array_like
        The probabilities :math:`\gamma_{ir}`, of shape ``(dim, factors)``. An impact of 1 fails
        the name at once, whatever its response rate.
    own_hazard : margin or sequence of margins
        Each name's own risk, with the cumulative hazard :math:`H_i`.
    response_rate : array_like
        The rates :math:`\mu_{ir} > 0`: a number, one for each name, or ``(dim, factors)``. With
        infinity there is no delay, and names fail together.
    initial_excitation : array_like
        The intensity :math:`c_{ir}` that earlier events left at time 0, in the same forms. A name's
        single value is shared equally among the factors.
    times : array_like, optional
        Makes `impacts` and `response_rate` piecewise constant: either may then have a first axis
        as long as this. Entry ``i`` holds up to ``times[i]``, and the last one ever after.

    Examples
    --------
    >>> import numpy as np
    >>> import mocopula as mc
    >>> model = mc.FactorShock([0.001, 0.007], np.tile([0.3, 0.07], (125, 1)), 0.002, 10.0)
    >>> print(f"{model.count_pmf(5)[30:].sum():.6f}")
    0.004661
    """

    intensities: Any
    impacts: Any
    own_hazard: Any
    response_rate: Any = math.inf
    initial_excitation: Any = 0.0
    times: Any = None

    def __post_init__(self) -> None:
        for name in "own_hazard", "response_rate", "initial_excitation":
            _, table = aligned_tables(impacts=self.impacts, **{name: getattr(self, name)})
            self._store(**{name: table})
        self._store(_pandas_index=first_labels(self.impacts, self.own_hazard))
        by_factor = getattr(self.impacts, "T", None)
        self._store(intensities=aligned(impacts=by_factor, intensities=self.intensities)[1])
        impacts = _checks.check_array("impacts", self.impacts, 0, 1)
        if impacts.ndim not in (2, 2 + (self.times is not None)) or not impacts.size:
            raise ValueError(
                "impacts must have shape (dim, factors), or (len(times), dim, factors) if times is "
                f"given, got shape {impacts.shape}"
            )
        rates = _checks.check_array("response_rate", self.response_rate, 0)
        if not rates.all():
            raise ValueError(
                "response_rate must be positive, got 0; for no effect, use an impact of 0"
            )
        excitation = _checks.check_array(
            "initial_excitation", self.initial_excitation, 0, finite=True
        )
        times = None if self.times is None else read_only(_checks.check_grid(self.times))
        if times is not None and times[0] == 0:
            raise ValueError(f"times must be positive and strictly increasing, got {times}")
        self._store(
            intensities=_arrivals("intensities", self.intensities, impacts.shape[-1]),
            impacts=read_only(impacts),
            own_hazard=_arrivals("own_hazard", self.own_hazard, impacts.shape[-2]),
            response_rate=read_only(rates) if rates.ndim else float(rates),
            initial_excitation=read_only(excitation) if excitation.ndim else float(excitation),
            times=times,
        )
        self._store(_own=self.own_hazard, _factors=self._split())

    @cached_property
    def _arrays(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The impacts and the response rates by period, name and factor, and the excitations."""
        shape = (1 if self.times is None else len(self.times), *self.impacts.shape[-2:])
        excitation = np.asarray(self.initial_excitation)
        excitation = excitation / (shape[2] if excitation.ndim < 2 else 1)
        return (
            _spread("impacts", self.impacts, shape),
            _spread("response_rate", np.asarray(self.response_rate), shape),
            _spread("initial_excitation", excitation, shape[1:]),
        )

    def _split(self) -> list[DelayedFactor]:
        impacts, rates, excitation = self._arrays
        stops = np.append([] if self.times is None else self.times[:-1], np.inf)
        with np.errstate(divide="ignore"):
            arrays = 0.0 - np.log1p(-impacts), rates, excitation
        return [
            DelayedFactor(intensity, stops, *(np.array(a[..., r], order="C") for a in arrays))
            for r, intensity in enumerate(self.intensities)
        ]

    @property
    def dim(self) -> int:
        """The number of names."""
        return self.impacts.shape[-2]

    def _marginal(self, indices: IndexArray) -> "FactorShock":
        impacts, rates, excitation = (array[..., indices, :] for array in self._arrays)
        if self.times is None:
            impacts, rates = impacts[0], rates[0]
        own = self._own.take(indices)
        return FactorShock(self.intensities, impacts, own, rates, excitation, self.times)

    def _restarted(self, names: IndexArray, present: float) -> "FactorShock | None":
        part = self._marginal(names)
        if any(factor.delayed.any() or factor.excitation.any() for factor in part._factors):
            return None
        intensities, own = (
            remaining_lives(each, present, present) for each in (part.intensities, part._own)
        )
        is_ahead = part._factors[0].stops > present
        impacts = part._arrays[0][is_ahead]
        if len(impacts) == 1:
            return FactorShock(intensities, impacts[0], own)
        return FactorShock(intensities, impacts, own, times=self.times[is_ahead] - present)

    def hazard_rates(self, t: ArrayLike) -> FloatArray:
        """Return each name's true hazard rate as seen from time 0, in shape ``(..., dim)``."""
        times = _checks.check_array("t", t)
        return self._margins.hazards(np.repeat(times[..., None], self.dim, axis=-1))

    def _hit_rate(self, names: IndexArray, t: ArrayLike) -> FloatArray:
        """Return the rate of events that will fail all these names, own risk included."""
        times = _checks.check_array("t", t, 0, finite=True)
        chances = self._arrays[0][:, names].prod(axis=1)[self._factors[0].period_of(times)]
        events = self.intensities.hazards(np.repeat(times[..., None], len(self._factors), axis=-1))
        own = self._own[names[0]]._hazard(times) if len(names) == 1 else 0
        return product(events, chances).sum(axis=-1) + own

    def _given(self, names: IndexArray, t: ArrayLike) -> FloatArray:
        rates = self._hit_rate(names, t)
        if not ((rates > 0) & (rates < np.inf)).all():
            raise ValueError(
                f"the names {names.tolist()} are hit at a rate of 0 or infinity at t={t!r:.60}, so "
                "nothing can be conditioned on that"
            )
        return rates

    def default_correlation(self, i: int = 0, j: int = 1, t: ArrayLike = 0.0) -> FloatArray:
        r"""Return the correlation of two names being hit in the instant `t`.

        That is :math:`\sum_r \gamma_{ir} \gamma_{jr} \zeta_r / \sqrt{\lambda_i \lambda_j}`, where
        :math:`\lambda_i` is the own hazard rate plus :math:`\sum_r \gamma_{ir} \zeta_r`. With a
        delay it concerns the hits of that instant, whenever they take effect.
        """
        pair = np.array(_checks.check_pair(i, j, self.dim))
        alone = np.sqrt(self._given(pair[:1], t)) * np.sqrt(self._given(pair[1:], t))
        return self._hit_rate(np.unique(pair), t) / alone

    def cluster_probability(self, name: int, cluster: ArrayLike, t: ArrayLike = 0.0) -> FloatArray:
        """Return the chance that a name is hit in the instant `t`, given that a cluster is."""
        others = _checks.check_indices("cluster", cluster, self.dim)
        name = _checks.check_integer("name", name, 0, self.dim - 1)
        return self._hit_rate(np.union1d(others, [name]), t) / self._given(others, t)

    def conditional_hazard(
        self,
        name: int,
        t: ArrayLike,
        defaults: Mapping[int, float],
        *,
        known_until: float | None = None,
    ) -> FloatArray:
        """Return a survivor's hazard rate, given who has defaulted and when.

        Parameters
        ----------
        name : int
            The survivor.
        t : array_like
            The times of the rate, none before the last default.
        defaults : mapping
            From each defaulted name to its time. There may be 125 if at most two factors have a
            delay, each with one response rate for all names and with constant impacts below 1.
            Otherwise there may be 11.
        known_until : float, optional
            The time up to which the other names are known to have survived. By default, `t`.
        """
        return Contagion.checked(self, name, t, defaults, known_until).hazard()

    def hazard_jump(
        self,
        name: int,
        t: ArrayLike,
        defaults: Mapping[int, float],
        *,
        known_until: float | None = None,
    ) -> FloatArray:
        """Return what the last of the defaults adds to `conditional_hazard`.

        The comparison is with that name being known only to have survived up to then.
        """
        return Contagion.checked(self, name, t, defaults, known_until).jump()

    def conditional_default_correlation(
        self,
        name: int,
        t: ArrayLike,
        defaults: Mapping[int, float],
        *,
        known_until: float | None = None,
    ) -> FloatArray:
        r"""Return the correlation of the last default and of a survivor's at `t`, given the others.

        The correlation of defaults within :math:`ds` and :math:`dt` is this times
        :math:`\sqrt{ds \, dt}`. The arguments are those of `conditional_hazard`.
        """
        return Contagion.checked(self, name, t, defaults, known_until).correlation()

    def intensity_paths(self, times: ArrayLike, n: int, *, rng: Seed = None) -> FloatArray:
        """Draw each name's intensity on a grid, in shape ``(n, len(times), dim)``.

        A hit without delay is a spike of no width, which a grid does not show.
        """
        grid, n = _checks.check_grid(times), _checks.check_integer("n", n)
        events = self.intensities.cum_hazards(np.full(len(self._factors), grid[-1])).sum()
        values = n * self.dim * (len(grid) + int(12 * min(events, 1e30)))
        _checks.check_memory(f"n={n} paths of {events:g} events", values, "use fewer or shorter")
        own = self._own.hazards(np.repeat(grid[:, None], self.dim, axis=1))
        paths, generator = np.tile(own, (n, 1, 1)), _checks.check_rng(rng)
        for factor in self._factors:
            excitation_paths(factor, grid, paths, generator)
        return paths
