"""The additive-frailty model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import IndexArray
from mocopula.bernstein import AdditiveProcess, BernsteinFunction, Drift, Sato, TimeChanged
from mocopula.core import Margin
from mocopula.core._checks import NoExactMethodError, check_indices
from mocopula.core._frozen import Frozen
from mocopula.core._margins.derived import add_hazards
from mocopula.core._margins.remaining import remaining
from mocopula.frailty._factors.law import WeightedFactors, check_factors
from mocopula.shock import ExchangeableGeneralizedMarshallOlkin, GeneralizedMarshallOlkin


def _as_process(index: int, given: Any) -> AdditiveProcess:
    if isinstance(given, BernsteinFunction):
        return TimeChanged(given, 1.0)
    if not isinstance(given, AdditiveProcess):
        raise TypeError(
            f"processes[{index}] must be a TimeChanged, a Sato or a sum of them, got {given!r:.80}"
        )
    return given


class AdditiveFrailty(WeightedFactors):
    r"""Names driven by weighted sums of additive processes, whose risk may change with time.

    Use it for names that can fail together, and whose hazard rates or dependence are not constant
    in time. An additive process :math:`\Lambda_t` increases with independent increments, which need
    not be stationary. It has the Laplace exponent :math:`\psi_t(x) = -\log E[e^{-x \Lambda_t}]`.
    Name :math:`i` fails when :math:`\sum_k w_{ik} \Lambda^{(k)}_t` passes its own unit exponential
    barrier. The result is a generalized Marshall–Olkin law [1]_. Order the names so that
    :math:`x_{\pi(1)} \ge \dots \ge x_{\pi(d)}`, and let
    :math:`W_{ik} = \sum_{j \le i} w_{\pi(j)k}`. Then

    .. math:: P(X > x) = \exp\Bigl(-\sum_k \sum_{i=1}^d \bigl[\psi^{(k)}_{x_{\pi(i)}}(W_{ik})
              - \psi^{(k)}_{x_{\pi(i)}}(W_{i-1,k})\bigr]\Bigr).

    Parameters
    ----------
    processes : mocopula.bernstein.AdditiveProcess or sequence of them
        The independent factors. Each is a `~mocopula.bernstein.TimeChanged` process, a
        `~mocopula.bernstein.Sato` process, or a sum of these. A Bernstein function stands for its
        Lévy subordinator.
    weights : array_like or sparse array of shape (dim, factors)
        The weights :math:`w_{ik}`, each either 0 or between 1e-100 and 1e100. With one factor, the
        shape may be ``(dim,)``. A name whose weights are all 0 never fails.

    Raises
    ------
    ValueError
        If a weight is out of range, or if ``weights`` does not have one column for each factor.

    See Also
    --------
    FactorLevyFrailty : The case of stationary increments.
    GeneralizedMarshallOlkin : The same kind of law, given by a list of shocks.
    ExchangeableGeneralizedMarshallOlkin.from_laplace_exponents : Any one additive process.

    Notes
    -----
    Sampling, ``sf`` and the measures of dependence work for any number of names. ``count_pmf`` is
    exact for up to 10,000 names if the factors with jumps act with equal weights on nested groups
    of names. Some families of factors may also have unequal weights; see :doc:`/frailties`. Other
    models list all their shocks, which serves up to 12 names, 10 with a composition or a Stieltjes
    density, and 8 with a Sato process. In ``cdf`` and ``probability``, only the names with a bound
    count towards that limit.

    ``sample`` has the single method ``"auto"``, which is exact and uses no time grid. A Sato
    process built on a small multiple of `~mocopula.bernstein.Gamma` has so heavy a tail that
    failure times may overflow to ``inf``.

    References
    ----------
    .. [1] M. Scherer and H. Sloot, "Exogenous shock models: analytical characterization and
       probabilistic construction", *Metrika* 82 (2019), 931–959.
    .. [2] H. Sloot, "The deFinetti representation of generalised Marshall–Olkin sequences",
       *Dependence Modeling* 8 (2020), 107–118.

    Examples
    --------
    A gamma subordinator runs on a Weibull clock, and the second name is twice as exposed:

    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> process = bf.TimeChanged(bf.Gamma(1.0), mc.WeibullHazard(0.25, 2.0))
    >>> model = mc.AdditiveFrailty([process], [[1.0], [2.0]])
    >>> print(f"{model.sf([2, 2]):.4f} {model.tie_probability():.4f}")
    0.2500 0.2925
    """

    def __init__(self, processes: Iterable[AdditiveProcess], weights: Any) -> None:
        given = check_factors("processes", processes, weights)
        factors = [_as_process(index, process) for index, process in enumerate(given)]
        self._combine(tuple(factors), factors, weights)

    def _arguments(self) -> dict[str, Any]:
        return {"processes": self._factors, "weights": self._given_weights}

    @property
    def processes(self) -> tuple[AdditiveProcess, ...]:
        """The additive process of each factor, in the order of the columns of `weights`."""
        return self._factors

    def _restarted(self, names: IndexArray, present: float) -> "AdditiveFrailty | None":
        parts = [process._split() for process in self._factors]
        if any(isinstance(part, Sato) for each in parts for part in each):
            return None
        later = [
            [TimeChanged(part.psi, remaining(part._clock, present, present)) for part in each]
            for each in parts
        ]
        processes = [
            reduce(add, own) if own else old for own, old in zip(later, self._factors, strict=True)
        ]
        return AdditiveFrailty(processes, self._matrix[names])

    def shock_hazard(self, subset: ArrayLike) -> Margin:
        r"""Return the law of the shock that hits exactly the given names.

        The model has the law of a `GeneralizedMarshallOlkin` model, with one shock for each subset
        of the names. This method gives one of those shocks, for any number of names.

        Parameters
        ----------
        subset : array_like of int
            The indices of the names that the shock hits.

        Returns
        -------
        Margin
            The law of the shock's arrival time. Its ``cumulative_hazard`` is :math:`H_I`.

        See Also
        --------
        to_shock_model : All shocks at once.

        Notes
        -----
        Let :math:`\nu^{(k)}_t` be the Lévy measure of factor :math:`k` at the time :math:`t`. Apart
        from the terms for drift and killing, the shock to the subset :math:`I` has the cumulative
        hazard

        .. math:: H_I(t) = \sum_k \int_0^\infty \prod_{i \in I} (1 - e^{-w_{ik} u})
                  \prod_{j \notin I} e^{-w_{jk} u} \, \nu^{(k)}_t(du).

        Examples
        --------
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> process = bf.TimeChanged(bf.Gamma(1.0), mc.WeibullHazard(0.25, 2.0))
        >>> model = mc.AdditiveFrailty([process], [[1.0], [2.0]])
        >>> print(f"{model.shock_hazard([0, 1]).cumulative_hazard(2.0):.4f}")
        0.4055
        """
        hit = np.isin(np.arange(self.dim), check_indices("subset", subset, self.dim))
        return self._shock_hazards(hit[None])[0]

    def to_shock_model(
        self, exchangeable: bool = False
    ) -> GeneralizedMarshallOlkin | ExchangeableGeneralizedMarshallOlkin:
        """Return the same law as a shock model.

        Parameters
        ----------
        exchangeable : bool, default False
            If false, every shock is listed, which serves up to 12 names, 10 with a composition or a
            Stieltjes density, and 8 with a Sato process. If true, the shocks are given by size, for
            any number of names. The names must then be interchangeable: each factor that they share
            has one weight for all of them, and their own risks are equal.

        Returns
        -------
        GeneralizedMarshallOlkin or ExchangeableGeneralizedMarshallOlkin
            The shock model, which is of the second class if ``exchangeable`` is true.

        Raises
        ------
        NoExactMethodError
            If there are too many names to list the shocks.
        ValueError
            If ``exchangeable`` is true but the names are not interchangeable, or if some name has
            no positive weight.

        See Also
        --------
        shock_hazard : A single shock, in a model of any size.

        Examples
        --------
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> process = bf.TimeChanged(bf.Gamma(1.0), mc.WeibullHazard(0.25, 2.0))
        >>> shocks = mc.AdditiveFrailty([process], [[1.0]] * 49).to_shock_model(exchangeable=True)
        >>> print(f"{shocks.sf([2.0] * 49):.4f}")
        0.0200
        """
        if not exchangeable:
            if self.dim > self._most_listed and self._is_exchangeable:
                raise NoExactMethodError(
                    f"shocks are listed for up to {self._most_listed} names, got {self.dim:,}; "
                    "pass exchangeable=True for the shocks by size"
                )
            return GeneralizedMarshallOlkin._from_list(*self._shock_list)
        if not self._is_exchangeable:
            raise ValueError(
                "exchangeable=True needs equal weights for all names; without it, shocks are listed"
            )
        if any(each.is_sato for each in self._shared):
            return ExchangeableGeneralizedMarshallOlkin.from_laplace_exponents(
                _Exponents(self), self.dim
            )
        rates = [each.size_rates(self.dim) for each in self._shared]
        rates.append(self.dim * np.eye(1, self.dim)[0])
        clocks = [*(each.clock for each in self._shared), self._own_margins[0]]
        return ExchangeableGeneralizedMarshallOlkin(
            [add_hazards(zip(own, clocks, strict=True)) for own in np.transpose(rates)]
        )


@dataclass(frozen=True, eq=False)
class _Exponents(Frozen):
    """Maps a time to the Laplace exponent of what drives the names of an exchangeable model."""

    model: AdditiveFrailty

    def __call__(self, time: float) -> BernsteinFunction:
        own = float(self.model._own_margins[0].cumulative_hazard(time))
        total: BernsteinFunction = Drift(min(own, 1e100))
        for each in self.model._shared:
            reading, psi = float(each.clock.cumulative_hazard(time)), each.process.psi
            if each.is_sato:
                total += psi.rescaled(np.clip(reading * each.weights[0], 1e-250, 1e250))
            else:
                total += min(reading, 1e100) * psi.rescaled(each.weights[0])
        return total
