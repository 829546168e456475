"""The Lévy-frailty model."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.bernstein import TimeChanged
from mocopula.bernstein._base import BernsteinFunction, check_bernstein
from mocopula.core._checks import check_dim
from mocopula.core._hooks import Sampler, WeightedSampler
from mocopula.core._margins.base import ConstantHazard
from mocopula.core._margins.sequence import Margins
from mocopula.frailty._base import FrailtyModel
from mocopula.frailty._component import FactorComponent, components_of
from mocopula.frailty._importance import aimed_jumps
from mocopula.frailty._levy.samplers import fastest_sampler, path_sampler
from mocopula.shock import ExchangeableMarshallOlkin
from mocopula.shock._exchangeable.law import ExchangeableLaw
from mocopula.shock._listed.samplers import LIST_METHODS, MOST_ENUMERATED, too_many_shocks


@dataclass(frozen=True)
class LevyFrailty(ExchangeableLaw, FrailtyModel):
    r"""Names that fail when one Lévy subordinator passes their exponential barriers.

    This is the extendible Marshall–Olkin law. With :math:`x_{[1]} \ge \dots \ge x_{[d]}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_{i=1}^d (\psi(i) - \psi(i - 1)) \, x_{[i]}\Bigr).

    `sample` takes the methods ``"auto"``, ``"esm"``, ``"arnold"``, ``"mdsm"``, ``"mdcm"`` and
    ``"lfm"``.

    Parameters
    ----------
    psi : BernsteinFunction
        The subordinator's Laplace exponent. Each name has the hazard rate :math:`\psi(1)`.
    dim : int
        The number of names.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> model = mc.LevyFrailty(bf.Gamma(1.0).normalized(), dim=125)
    >>> model.sample(1000, rng=1).shape
    (1000, 125)
    >>> print(f"{model.kendall_tau():.4f}")
    0.2619
    """

    psi: BernsteinFunction
    dim: int

    _methods: ClassVar[tuple[str, ...]] = (*ExchangeableLaw._methods, "lfm")

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        if not 1e-290 < check_bernstein("psi", self.psi)._unit_value < 1e290:
            raise ValueError(
                f"psi(1) is each name's hazard rate and must be positive and finite, got "
                f"{self.psi._unit_value!r} for {self.psi!r}"
            )

    def to_shock_model(self) -> ExchangeableMarshallOlkin:
        """Return the same law, given by its shock-size rates."""
        return ExchangeableMarshallOlkin(self._rates_of(self.dim))

    @cached_property
    def _components(self) -> list[FactorComponent]:
        return components_of(0, TimeChanged(self.psi, 1.0), np.arange(self.dim), np.ones(self.dim))

    @property
    def _marginal_rate(self) -> float:
        return self.psi._unit_value

    @cached_property
    def _pair_rates(self) -> FloatArray:
        return self.psi.shock_size_rates(2)

    def _rates_of(self, names: int) -> FloatArray:
        return self._pair_rates if names == 2 else self.psi.shock_size_rates(names)

    @cached_property
    def _exits(self) -> FloatArray:
        return self.psi(np.arange(self.dim + 1.0))

    def _fastest_sampler(self) -> Sampler:
        return fastest_sampler(self.psi, self.dim)

    def _build_sampler(self, method: str) -> Sampler:
        if method == "lfm":
            return path_sampler(self.psi, self.dim)
        if method in LIST_METHODS and self.dim > MOST_ENUMERATED and self.psi._parts().terms:
            raise too_many_shocks(f'method="{method}"', self.dim)
        return super()._build_sampler(method)

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        shared = [each for each in self._components if each.is_shared]
        own = Margins(ConstantHazard(self.psi._parts().drift), self.dim)
        jumps = aimed_jumps(shared, own, x, rank, has_chain=True) if shared else None
        return jumps or super()._importance_sampler(x, rank)

    def _marginal(self, indices: IndexArray) -> "LevyFrailty":
        return LevyFrailty(self.psi, len(indices))
