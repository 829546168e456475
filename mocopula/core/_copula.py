"""Models with uniform margins."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, IndexArray, bits_of
from mocopula.core._change_of_margins import EDGES, ChangeOfMargins
from mocopula.core._hooks import Parameter, Sampler, wrapped
from mocopula.core._margins.base import ConstantHazard, UniformMargin
from mocopula.core._margins.sequence import Margins
from mocopula.core._model import DependenceModel, OnOtherMargins, PreparedModel


class Copula(DependenceModel):
    r"""The base class of models whose margins are uniform on the unit interval.

    A copula describes dependence alone. It has all the methods of `DependenceModel`, with values
    from 0 to 1 in place of times. Call `~DependenceModel.with_margins` to turn it into a model of
    failure times.

    See Also
    --------
    GaussianCopula, StudentTCopula, ArchimedeanCopula, SemilinearCopula
    DependenceModel.copula : The copula of any model.
    JointModel : A copula with margins.

    Notes
    -----
    A copula is the distribution function :math:`C(u) = P(U_0 \le u_0, \dots, U_{d-1} \le u_{d-1})`
    of uniform variables [1]_, and `~DependenceModel.cdf` evaluates it. With the marginal
    distribution functions :math:`F_i`, the failure times are :math:`X_i = F_i^{-1}(U_i)`, so a
    small value is an early failure. To make a copula ``C`` the *survival* copula of the failure
    times instead, write ``C.survival_copula().with_margins(margins)``.

    To write your own copula, subclass this class and supply ``dim``, ``_sample(out, rng)`` and,
    if the survival function is known, ``_logsf(x)``. See :doc:`/extending`.

    References
    ----------
    .. [1] R. B. Nelsen, *An Introduction to Copulas*, 2nd edition, Springer, 2006.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.ClaytonCopula(1.0)
    >>> isinstance(copula, mc.Copula)
    True
    >>> print(f"{copula.cdf([0.5, 0.5]):.4f}")
    0.3333
    >>> print(f"{copula.with_margins(0.02).cdf([5, 5]):.4f}")  # both fail within 5 years
    0.0500
    """

    @cached_property
    def margins(self) -> Margins:
        """The ``dim`` margins, each of which is the uniform law on the unit interval."""
        return Margins(UniformMargin(), self.dim)

    def copula(self) -> "Copula":
        return self

    def marginal(self, indices: ArrayLike) -> "Copula":
        return super().marginal(indices).copula()


@dataclass(frozen=True, eq=False, repr=False)
class CopulaOf(OnOtherMargins, Copula):
    """The copula or the survival copula of a model."""

    model: DependenceModel
    survival: bool

    def __post_init__(self) -> None:
        self.model._margins.require_unique_copula()

    def __repr__(self) -> str:
        return f"{self.model!r}.{'survival_copula' if self.survival else 'copula'}()"

    @cached_property
    def _on_margins(self) -> ChangeOfMargins:
        return self.model._on_margins.onto(self._margins, reverse=self.survival)

    @property
    def _own_parameter(self) -> Parameter | None:
        return wrapped(self.model._parameter, lambda model: CopulaOf(model, self.survival))

    def survival_copula(self) -> Copula:
        return self.model.copula() if self.survival else self.model.survival_copula()

    def _marginal(self, indices: IndexArray) -> Copula:
        part = self.model._marginal(indices)
        return part.survival_copula() if self.survival else part.copula()


class ExponentialScaleCopula(PreparedModel, Copula):
    """A copula whose hooks compute on the cumulative hazards -log(1 - u), which resolve both tails.

    A subclass supplies `_own_scale`, or else `_build_sampler` on that scale.
    """

    _reads_equal_times = True

    @abstractmethod
    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Return the mass of boxes whose lower bounds are 0 or more."""

    @abstractmethod
    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        """Return the copula's own log density, strictly inside the cube."""

    def _edge_growth(self, sides: FloatArray) -> FloatArray:
        """Return a number whose sign tells how the density behaves at faces of the cube.

        `sides` is -1 or 1 for the coordinates that tend to 0 or to 1 together, and else 0. With a
        positive sign the density grows without bound, and with a negative one it vanishes.
        """
        return np.zeros(len(sides))

    @cached_property
    def _working_margins(self) -> Margins:
        return Margins(ConstantHazard(1.0), self.dim)

    @cached_property
    def _on_margins(self) -> ChangeOfMargins:
        return ChangeOfMargins(self, self._margins)

    def _build_sampler(self, method: str) -> Sampler:
        return ChangeOfMargins(self).sampler(method)

    def _logsf(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self._box_mass(x, np.full_like(x, np.inf)), 0))

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return self._box_mass(np.maximum(lower, 0), upper)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        if (form := self._factor_form) is not None:
            return np.array([form.mixture(row).counts().value for row in x])
        # A box for each set of failures, which serves only a few names.
        failed, x = bits_of(self.dim), np.maximum(x[:, None], 0)
        bounds = np.where(failed, 0, x), np.where(failed, x, np.inf)
        boxes = self._box(*(bound.reshape(-1, self.dim) for bound in bounds)).reshape(len(x), -1)
        return boxes @ (failed.sum(axis=1)[:, None] == np.arange(self.dim + 1))

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.dim == 1:
            return -x[:, 0]
        result = self._copula_logpdf(x) - x.sum(axis=1)
        sides = (x == EDGES[1]).astype(float) - (x == EDGES[0])
        growth = self._edge_growth(sides) * sides.any(axis=1)
        return np.select([growth > 0, growth < 0], [np.inf, -np.inf], result)
