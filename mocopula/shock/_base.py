"""The base classes of shock models."""

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import NoExactMethodError
from mocopula.core._model import DependenceModel, PreparedModel

TIES_HAVE_MASS = "names fail together with positive probability, so the law has no density"


class ShockModel(DependenceModel):
    r"""A model in which :math:`X_i` is the earliest hit that independent shocks deal to name i."""


class FatalShockLaw(PreparedModel):
    """A law whose shocks fail their names at once, so that names that never tie are independent."""

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self._may_tie:
            raise NoExactMethodError(TIES_HAVE_MASS)
        if self._margins.first_with_atom is not None:
            raise NoExactMethodError("a name may never fail, so the law has no density")
        return self._margins.log_densities(x).sum(axis=1)
