"""The base classes of shock models."""

from functools import partial

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning.factors import given_independent
from mocopula.core._conditioning.law import ConditionalLaw, History, by_sampler, restarted
from mocopula.core._hooks import Sampler
from mocopula.core._model import DependenceModel, PreparedModel

TIES_HAVE_MASS = "names fail together with positive probability, so the law has no density"


class ShockModel(DependenceModel):
    r"""A model in which :math:`X_i` is the earliest hit that independent shocks deal to name i."""


class FatalShockLaw(PreparedModel):
    """A law whose shocks fail their names at once, so that names that never tie are independent."""

    def _restarted(self, names: IndexArray, present: float) -> DependenceModel | None:
        """Return the model of what is left of some names' lives, if the family has one."""
        return self._marginal(names)

    def _sampler_given(self, history: History) -> Sampler | None:
        return None

    def _conditional_law(self, history: History) -> ConditionalLaw:
        law = restarted(history, partial(self._restarted, history.names))
        if law is None and not self._may_tie:
            return given_independent(history)
        return law or by_sampler(history, self._sampler_given)

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self._may_tie:
            raise NoExactMethodError(TIES_HAVE_MASS)
        if self._margins.first_with_atom is not None:
            raise NoExactMethodError("a name may never fail, so the law has no density")
        return self._margins.log_densities(x).sum(axis=1)
