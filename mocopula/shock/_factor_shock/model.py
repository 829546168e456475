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
    r"""Poisson factors whose events fail each name with some probability, at once or later.

    This is a credit model with clustered defaults and contagion [1]_. The events of factor
    :math:`r` arrive as a Poisson process with the rate :math:`\zeta_r(t)`. Each event hits name
    :math:`i` with the probability :math:`\gamma_{ir}`, its *impact*. Without a delay a hit fails
    the name at once, so names can fail together. With a delay, the event raises the name's default
    intensity by :math:`-\mu_{ir} \log(1 - \gamma_{ir})`, and this excess decays exponentially at
    the *response rate* :math:`\mu_{ir}`. For impacts and response rates that are constant in time,

    .. math::

       -\log P(X > x) = \sum_i H_i(x_i) + \sum_{i, r} c_{ir} \frac{1 - e^{-\mu_{ir} x_i}}{\mu_{ir}}
       + \sum_r \int \Bigl(1 - \prod_{i:\, x_i \ge s}
       (1 - \gamma_{ir})^{1 - e^{-\mu_{ir} (x_i - s)}}\Bigr) \zeta_r(s) \, ds.

    Parameters
    ----------
    intensities : margin or sequence of margins
        The rate :math:`\zeta_r` of events per unit of time: one for all factors, or one for each.
        It is a number, or a `Margin` or SciPy distribution whose hazard rate is used.
    impacts : array_like of shape (dim, factors)
        The probabilities :math:`\gamma_{ir}`, from 0 to 1. An impact of 1 fails the name at once,
        whatever its response rate.
    own_hazard : margin or sequence of margins
        The risk that a name bears alone, with the cumulative hazard :math:`H_i`: one for all names,
        or one for each. A number is a constant hazard rate.
    response_rate : float or array_like, default inf
        The rates :math:`\mu_{ir} > 0` per unit of time: a number, or an array of shape ``(dim,)``
        or ``(dim, factors)``. The delay is about :math:`1 / \mu_{ir}`, and infinity means no delay.
    initial_excitation : float or array_like, default 0
        The excess intensity :math:`c_{ir} \ge 0` that earlier events have left at time 0: a number,
        or an array of shape ``(dim,)`` or ``(dim, factors)``. In the first two forms it is a name's
        total, which is shared equally among the factors.
    times : array_like of shape (periods,), optional
        Positive, strictly increasing ends of periods. With them, ``impacts`` and ``response_rate``
        may have the shape ``(periods, dim, factors)``, and are then piecewise constant in time.
        Entry ``k`` holds up to ``times[k]``, and the last entry holds ever after.

    Raises
    ------
    ValueError
        If the shapes do not agree, an impact lies outside [0, 1], or a response rate is not
        positive.

    See Also
    --------
    MarshallOlkin : Shocks that surely fail a fixed set of names.
    LoopingDefault : Contagion in which a failure itself raises the other names' rates.
    mocopula.credit.calibrate : Fit the family ``"factor-shock"`` to tranche quotes.

    Notes
    -----
    ``sf`` is exact for any number of names. ``count_pmf`` and portfolio losses are exact in these
    cases:

    - The names are homogeneous, that is, they all have the same parameters.
    - There are at most 12 names.
    - There is no delay, and each name is exposed to at most about four factors.
    - Each factor has one response rate and impacts that are constant in time, and the model keeps
      its own margins.

    In other cases `mocopula.credit.loss_distribution` simulates the events, and sums over the names
    exactly.

    ``sample`` has two methods. ``"auto"`` is exact. ``"sobol"`` takes the names' own lifetimes and
    the first three events of each factor from scrambled Sobol points, so its rows are not
    independent. Both save work if they are given a ``horizon``.

    With a delay, the set of failed names is not a Markov chain, so `mocopula.stepwise.advance`
    refuses the model. See :doc:`/factor_shocks` for the methods.

    References
    ----------
    .. [1] B. S. Balakrishna, *Delayed Default Dependency and Default Contagion*, 2007.

    Examples
    --------
    The probability that at least 30 of 125 names default within five years, under one rare and
    severe factor and one that is more frequent and milder:

    >>> import numpy as np
    >>> import mocopula as mc
    >>> impacts = np.tile([0.3, 0.07], (125, 1))
    >>> model = mc.FactorShock([0.001, 0.007], impacts, own_hazard=0.002, response_rate=10.0)
    >>> print(f"{model.count_pmf(5)[30:].sum():.6f}")
    0.004661
    """

    intensities: Any
    """The rate of each factor's events, as the hazards of a sequence of margins, one per factor."""
    impacts: Any
    """The probabilities of a hit, of shape ``(dim, factors)`` or ``(periods, dim, factors)``."""
    own_hazard: Any
    """The risk that each name bears alone, as a sequence of ``dim`` margins."""
    response_rate: Any = math.inf
    """The decay rates of the excess intensities, per unit of time, in the shape given."""
    initial_excitation: Any = 0.0
    """The excess intensities at time 0, per unit of time, in the shape given."""
    times: Any = None
    """The ends of the periods, of shape ``(periods,)``, or None if there are no periods."""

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
        """Return the hazard rate of each name's marginal law.

        This is the rate at which a name defaults at the time ``t``, given only that it has survived
        until then. It includes the name's own risk and the factors.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        ndarray of shape (..., dim)
            The rates per unit of time. The leading axes have the shape of ``t``.

        See Also
        --------
        conditional_hazard : The rate given also the history of the other names.

        Examples
        --------
        With a delay, the rates rise from the own hazard as events accumulate:

        >>> import mocopula as mc
        >>> model = mc.FactorShock(0.1, [[0.5], [0.2]], own_hazard=0.01, response_rate=2.0)
        >>> model.hazard_rates([0.0, 1.0]).round(4)
        array([[0.01  , 0.01  ],
               [0.0551, 0.0275]])
        """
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
        r"""Return the instantaneous default correlation of two names.

        This is the correlation of the indicators that the names are hit in a short interval at the
        time ``t``, in the limit as the interval shrinks:

        .. math:: \frac{\sum_r \gamma_{ir} \gamma_{jr} \zeta_r}{\sqrt{\lambda_i \lambda_j}}.

        Here :math:`\lambda_i` is the name's own hazard rate plus
        :math:`\sum_r \gamma_{ir} \zeta_r`. With a delay, a hit counts at the time of its event,
        even though the default comes later.

        Parameters
        ----------
        i, j : int, default 0 and 1
            The indices of the two names.
        t : float or array_like, default 0
            The times, finite and not negative.

        Returns
        -------
        float or ndarray
            The correlations, from 0 to 1, in the shape of ``t``.

        Raises
        ------
        ValueError
            If one of the names is hit at a rate of 0 or infinity at ``t``.

        See Also
        --------
        cluster_probability : The probability of a hit, given that other names are hit.
        conditional_default_correlation : The correlation of defaults at two different times.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.FactorShock(0.1, [[0.5], [0.2]], own_hazard=0.01)
        >>> print(f"{model.default_correlation(0, 1):.4f}")
        0.2357
        """
        pair = np.array(_checks.check_pair(i, j, self.dim))
        alone = np.sqrt(self._given(pair[:1], t)) * np.sqrt(self._given(pair[1:], t))
        return self._hit_rate(np.unique(pair), t) / alone

    def cluster_probability(self, name: int, cluster: ArrayLike, t: ArrayLike = 0.0) -> FloatArray:
        """Return the probability that a name is hit, given that a cluster is hit at that time.

        With a delay, a hit counts at the time of its event, even though the default comes later.

        Parameters
        ----------
        name : int
            The index of the name.
        cluster : array_like of int
            The indices of the names that are all known to be hit at the time ``t``.
        t : float or array_like, default 0
            The times, finite and not negative.

        Returns
        -------
        float or ndarray
            The probabilities, in the shape of ``t``. They are 1 if the name is in the cluster.

        Raises
        ------
        ValueError
            If the cluster is hit at a rate of 0 or infinity at ``t``.

        See Also
        --------
        default_correlation : The correlation of two names' hits.

        Examples
        --------
        A hit to one name may be due to its own risk, but a hit to two must be an event:

        >>> import mocopula as mc
        >>> model = mc.FactorShock(0.1, [[0.5], [0.2], [0.2]], own_hazard=0.01)
        >>> print(f"{model.cluster_probability(0, [1]):.4f}")
        0.3333
        >>> print(f"{model.cluster_probability(0, [1, 2]):.4f}")
        0.5000
        """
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
        """Return a survivor's hazard rate, given which names have defaulted and when.

        A default is evidence that an event has occurred. In a model with a delay, the survivors'
        hazard rates therefore jump at a default, and then decay.

        Parameters
        ----------
        name : int
            The index of the survivor.
        t : float or array_like
            The times at which the survivor is still alive. None may precede the last default, or
            ``known_until``.
        defaults : mapping of int to float
            Maps the index of each defaulted name to its default time. There may be up to 11
            defaults. There may be up to 125 if at most two factors have a delay, each with one
            response rate for all names and with constant impacts below 1.
        known_until : float, optional
            The time up to which all other names are known to have survived, not before the last
            default. By default it is ``t``.

        Returns
        -------
        float or ndarray
            The hazard rates per unit of time, in the shape of ``t``.

        Raises
        ------
        ValueError
            If the defaults are too many or cannot happen under the model, or if names that one
            event can fail together are given the same default time.

        See Also
        --------
        hazard_jump : The part of this rate that is due to the last default.
        hazard_rates : The rates without any knowledge of the other names.
        DependenceModel.given : The whole law of the survivors.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.FactorShock(0.1, [[0.5], [0.2]], own_hazard=0.01, response_rate=2.0)
        >>> model.conditional_hazard(0, [1.0, 1.5, 3.0], defaults={1: 1.0}).round(4)
        array([0.5457, 0.2109, 0.0668])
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
        """Return the amount by which the last default raises a survivor's hazard rate.

        This is `conditional_hazard`, less what it would be if the name that defaulted last were
        known only to have survived up to the time of that default.

        Parameters
        ----------
        name : int
            The index of the survivor.
        t : float or array_like
            The times at which the survivor is still alive. None may precede the last default, or
            ``known_until``.
        defaults : mapping of int to float
            Maps the index of each defaulted name to its default time. There may be up to 11
            defaults. There may be up to 125 if at most two factors have a delay, each with one
            response rate for all names and with constant impacts below 1.
        known_until : float, optional
            The time up to which all other names are known to have survived, not before the last
            default. By default it is ``t``.

        Returns
        -------
        float or ndarray
            The increases of the hazard rate, per unit of time, in the shape of ``t``.

        Raises
        ------
        ValueError
            If the defaults are too many or cannot happen under the model, or if names that one
            event can fail together are given the same default time. Also if ``defaults`` is empty.

        See Also
        --------
        conditional_hazard : The whole hazard rate.
        conditional_default_correlation : The same effect, scaled as a correlation.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.FactorShock(0.1, [[0.5], [0.2]], own_hazard=0.01, response_rate=2.0)
        >>> model.hazard_jump(0, [1.0, 1.5, 3.0], defaults={1: 1.0}).round(4)
        array([0.4943, 0.1538, 0.0069])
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
        r"""Return the correlation between the last default and a survivor's later default.

        Take a short interval of length :math:`ds` at the time of the last default, and one of
        length :math:`dt` at the time ``t``. Given the earlier defaults, the indicators that the two
        names default in their intervals have a correlation of :math:`\sqrt{ds \, dt}` times the
        result.

        Parameters
        ----------
        name : int
            The index of the survivor.
        t : float or array_like
            The times at which the survivor is still alive. None may precede the last default, or
            ``known_until``.
        defaults : mapping of int to float
            Maps the index of each defaulted name to its default time. There may be up to 11
            defaults. There may be up to 125 if at most two factors have a delay, each with one
            response rate for all names and with constant impacts below 1.
        known_until : float, optional
            The time up to which all other names are known to have survived, not before the last
            default. By default it is ``t``.

        Returns
        -------
        float or ndarray
            The correlations per unit of time, in the shape of ``t``. They may exceed 1.

        Raises
        ------
        ValueError
            If the defaults are too many or cannot happen under the model, or if names that one
            event can fail together are given the same default time. Also if ``defaults`` is empty,
            or if the survivor cannot default at ``t``.

        See Also
        --------
        hazard_jump : The same effect, as an increase of the hazard rate.
        default_correlation : The correlation of hits at one time.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.FactorShock(0.1, [[0.5], [0.2]], own_hazard=0.01, response_rate=2.0)
        >>> print(f"{model.conditional_default_correlation(0, 1.5, defaults={1: 1.0}):.4f}")
        0.0915
        """
        return Contagion.checked(self, name, t, defaults, known_until).correlation()

    def intensity_paths(self, times: ArrayLike, n: int, *, rng: Seed = None) -> FloatArray:
        """Draw paths of each name's default intensity on a grid of times.

        A name's intensity is its own hazard rate, plus the decaying excess from the initial
        excitation and from the events so far. A hit without a delay has no duration, so it does not
        show in the paths.

        Parameters
        ----------
        times : array_like of shape (m,)
            The grid: strictly increasing times, from 0 or later.
        n : int
            The number of paths.
        rng : int or numpy.random.Generator, optional
            A seed or a generator: anything that `numpy.random.default_rng` accepts.

        Returns
        -------
        ndarray of shape (n, m, dim)
            The intensities per unit of time, by path, time and name.

        Raises
        ------
        ValueError
            If the paths and their events would not fit in memory.

        See Also
        --------
        hazard_rates : The hazard rates of the marginal laws.

        Examples
        --------
        >>> import numpy as np
        >>> import mocopula as mc
        >>> model = mc.FactorShock(0.1, [[0.5], [0.2]], own_hazard=0.01, response_rate=2.0)
        >>> model.intensity_paths(np.linspace(0, 5, 51), 100, rng=1).shape
        (100, 51, 2)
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
