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
    r"""Base class of the models in which a name fails at the first shock that hits it.

    Independent shocks arrive over time, and each hits a set of names. The failure time :math:`X_i`
    is the earliest time at which a shock fails name :math:`i`. A shock that fails several names at
    once makes their failure times equal, which is called a tie.

    This class adds no methods to `DependenceModel`. Build one of its subclasses, and use this class
    in ``isinstance`` tests and type annotations.

    See Also
    --------
    MarshallOlkin : Listed shocks with constant rates.
    GeneralizedMarshallOlkin : Listed shocks whose hazard rates change with time.
    ExchangeableMarshallOlkin : Constant rates that depend only on the number of names hit.
    ExchangeableGeneralizedMarshallOlkin : Changing rates that depend only on that number.
    FactorShock : Events that fail each name with some probability, perhaps after a delay.
    MultipleRiskFactor : Shocks with gamma distributed rates.

    Notes
    -----
    In the four Marshall–Olkin classes, each subset :math:`I` of the names has one shock, with a
    cumulative hazard :math:`H_I`, and

    .. math:: P(X > x) = \exp\Bigl(-\sum_I H_I\bigl(\max_{i \in I} x_i\bigr)\Bigr).

    A model in which names can tie has no density, so its ``pdf`` raises `NoExactMethodError`. Its
    ``log_likelihood`` allows for ties. Each subclass states its own sampling methods, and the sizes
    up to which its results are exact.

    References
    ----------
    .. [1] A. W. Marshall and I. Olkin, "A multivariate exponential distribution", *Journal of the
       American Statistical Association* 62 (1967), 30–44.
    .. [2] M. Scherer and H. Sloot, "Exogenous shock models: analytical characterization and
       probabilistic construction", *Metrika* 82 (2019), 931–959.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.MarshallOlkin({(0,): 1.0, (1,): 2.0, (0, 1): 1.0})
    >>> isinstance(model, mc.ShockModel)
    True
    """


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
