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
from mocopula.core._checks import check_indices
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
    r"""Names driven by weighted sums of additive processes, whose law may change with time.

    This is a generalized Marshall–Olkin law. With :math:`x_{\pi(1)} \ge \dots \ge x_{\pi(d)}` and
    :math:`W_{ik} = \sum_{j \le i} w_{\pi(j)k}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_k \sum_{i=1}^d \bigl[\psi^{(k)}_{x_{\pi(i)}}(W_{ik})
              - \psi^{(k)}_{x_{\pi(i)}}(W_{i-1,k})\bigr]\Bigr).

    Parameters
    ----------
    processes : sequence of AdditiveProcess
        The factors. A Bernstein function stands for its Lévy subordinator.
    weights : array_like or sparse array
        Shape ``(dim, factors)``, not negative.
    """

    def __init__(self, processes: Iterable[AdditiveProcess], weights: Any) -> None:
        given = check_factors("processes", processes, weights)
        factors = [_as_process(index, process) for index, process in enumerate(given)]
        self._combine(tuple(factors), factors, weights)

    def _arguments(self) -> dict[str, Any]:
        return {"processes": self._factors, "weights": self._given_weights}

    @property
    def processes(self) -> tuple[AdditiveProcess, ...]:
        """The factors."""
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
        r"""Return the law of the shock that hits just these names, in a model of any size.

        Apart from drift and killing, its cumulative hazard is

        .. math:: H_I(t) = \sum_k \int_0^\infty \prod_{i \in I} (1 - e^{-w_{ik} u})
                  \prod_{j \notin I} e^{-w_{jk} u} \, \nu^{(k)}_t(du).
        """
        hit = np.isin(np.arange(self.dim), check_indices("subset", subset, self.dim))
        return self._shock_hazards(hit[None])[0]

    def to_shock_model(
        self, exchangeable: bool = False
    ) -> GeneralizedMarshallOlkin | ExchangeableGeneralizedMarshallOlkin:
        """Return the same law as a shock model.

        Parameters
        ----------
        exchangeable : bool
            Whether to give the shocks by size, at any dimension. Each factor that the names share
            must then have one weight for all. Otherwise every shock is listed, which serves 12
            names, or 8 with a Sato process.

        Returns
        -------
        GeneralizedMarshallOlkin or ExchangeableGeneralizedMarshallOlkin
            The second if `exchangeable` is true.

        See Also
        --------
        shock_hazard : One shock of a model of any size.

        Examples
        --------
        >>> import numpy as np
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> model = mc.AdditiveFrailty(bf.Sato(bf.Gamma(1.0), 2.0), np.ones(50))
        >>> print(f"{model.to_shock_model(exchangeable=True).sf(np.ones(50)):.10f}")
        0.0196078431
        """
        if not exchangeable:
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
