"""Models with uniform margins."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._margin import UniformMargin
from mocopula.core._margins import Margins
from mocopula.core._model import DependenceModel, Sampler
from mocopula.core._structure import Parameter, wrapped
from mocopula.core._transformed import Transformed


class Copula(DependenceModel):
    """A model whose margins are uniform on the unit interval. A small value is an early failure.

    To make a copula ``C`` the survival copula of some lifetimes, write
    ``C.survival_copula().with_margins(...)``.
    """

    @cached_property
    def margins(self) -> Margins:
        """The uniform law, for each component."""
        return Margins(UniformMargin(), self.dim)

    def copula(self) -> "Copula":
        """Return the copula itself."""
        return self

    def marginal(self, indices: ArrayLike) -> "Copula":
        """Return the copula of the given components."""
        return super().marginal(indices).copula()


def _draw_flipped(draw: Sampler, out: FloatArray, rng: np.random.Generator) -> None:
    draw(out, rng)
    # The floor keeps a tiny draw from becoming exactly 1.
    np.subtract(1, np.maximum(out, 2**-53, out=out), out=out)


@dataclass(frozen=True, eq=False, repr=False)
class CopulaOf(Transformed, Copula):
    """The copula or the survival copula of a model."""

    model: DependenceModel
    survival: bool

    def __post_init__(self) -> None:
        self.model._require_copula()

    def __repr__(self) -> str:
        return f"{self.model!r}.{'survival_copula' if self.survival else 'copula'}()"

    @property
    def dim(self) -> int:
        return self.model.dim

    @property
    def _parent(self) -> tuple[DependenceModel, bool]:
        return self.model, self.survival

    @property
    def _own_parameter(self) -> Parameter | None:
        return wrapped(self.model._parameter, lambda model: CopulaOf(model, self.survival))

    def survival_copula(self) -> Copula:
        return self.model.copula() if self.survival else self.model.survival_copula()

    def _build_sampler(self, method: str) -> Sampler:
        if self.survival and isinstance(self.model, Copula):
            return partial(_draw_flipped, self.model._sampler(method))
        return super()._build_sampler(method)

    def _marginal(self, indices: IndexArray) -> Copula:
        part = self.model._marginal(indices)
        return part.survival_copula() if self.survival else part.copula()
