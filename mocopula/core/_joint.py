"""One model's copula with other margins."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mocopula._numerics.arrays import IndexArray
from mocopula._tables.labels import require_same_order, row_labels
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._checks import warn
from mocopula.core._copula import Copula
from mocopula.core._hooks import Parameter, wrapped
from mocopula.core._margins.mapping import NEAR, SAME, MarginMap
from mocopula.core._margins.sequence import Margins, as_margins
from mocopula.core._model import DependenceModel, OnOtherMargins, check_model


@dataclass(frozen=True, eq=False, repr=False)
class JointModel(OnOtherMargins):
    r"""Failure times with the copula of one model, and margins of your choice.

    `DependenceModel.with_margins` is the usual way to build one.

    Parameters
    ----------
    model : DependenceModel
        The model that supplies the copula. It need not be a `Copula`, but its margins must be
        continuous and sure to fail, unless `margins` only repeats them.
    margins : margin or sequence of margins
        One margin for all names, or one for each of the ``dim`` names. A margin is a number
        (a constant hazard rate), a `Margin` or a SciPy distribution.

    Raises
    ------
    ValueError
        If the copula of `model` is not unique, or the number of margins is wrong.

    See Also
    --------
    DependenceModel.with_margins, Copula, Margin

    Notes
    -----
    With the copula :math:`C` and the marginal distribution functions :math:`F_i`, Sklar's theorem
    [1]_ gives the joint law

    .. math:: P(X_0 \le x_0, \dots, X_{d-1} \le x_{d-1}) = C(F_0(x_0), \dots, F_{d-1}(x_{d-1})).

    Draws and probabilities are computed by `model` at the corresponding times, so its limits
    apply.

    Names that fail together in `model` still do so only if the new margins change time in the
    same way for all of them. Otherwise one failure time still determines the other, but the two
    differ. Margins within a relative 1e-12 of the model's own count as its own.

    References
    ----------
    .. [1] A. Sklar, "Fonctions de répartition à n dimensions et leurs marges", *Publications de
       l'Institut de statistique de l'Université de Paris* 8 (1959), 229–231.

    Examples
    --------
    >>> import mocopula as mc
    >>> couple = mc.JointModel(mc.FrankCopula(3.0), mc.WeibullHazard(0.002, 2))
    >>> print(f"{couple.margins[0].sf(20):.4f} {couple.sf([20, 20]):.4f}")
    0.4493 0.2865
    """

    model: DependenceModel
    margins: Any

    def __post_init__(self) -> None:
        own = check_model(self.model)._margins
        require_same_order(self.model._pandas_index, row_labels(self.margins), "margins")
        self._store(margins=as_margins("margins", self.margins, self.model.dim))
        if own.first_with_atom is not None and not MarginMap(own, self.margins).is_identity:
            own.require_unique_copula()

    def _warn_of_broken_ties(self) -> None:
        if self._on_margins.map.nearly_restates and self._on_margins.source._may_tie:
            warn(
                f"these margins are within a relative {NEAR:g} of the model's own, but not "
                f"within {SAME:g}, so names that failed together now fail one after the other, "
                "and the price of a basket may jump; to keep the ties, leave the margins out, "
                "or give all their digits"
            )

    @cached_property
    def _on_margins(self) -> ChangeOfMargins:
        return self.model._on_margins.onto(self._margins)

    @property
    def _own_parameter(self) -> Parameter | None:
        return wrapped(self.model._parameter, lambda model: JointModel(model, self.margins))

    @property
    def _conditioned_from(self) -> Margins | None:
        # Margins that were put on a conditioned model are not replaced again either.
        is_plain = self._as_given is not None or self.model._conditioned_from is None
        return super()._conditioned_from if is_plain else self._margins

    def copula(self) -> Copula:
        self._margins.require_unique_copula()
        return self.model.copula()

    def survival_copula(self) -> Copula:
        self._margins.require_unique_copula()
        return self.model.survival_copula()

    def _marginal(self, indices: IndexArray) -> "JointModel":
        return JointModel(self.model.marginal(indices), self._margins.take(indices))
