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
    r"""The law :math:`P(X \le x) = C(F_1(x_1), \dots, F_d(x_d))`, by Sklar's theorem.

    Parameters
    ----------
    model : DependenceModel
        Gives the copula :math:`C`. Its margins must be continuous, unless they are only restated.
    margins : margin or sequence of margins
        The laws :math:`F_i`: hazard rates, `Margin` objects or SciPy distributions.

    Notes
    -----
    Unequal margins move tied failures apart: the names share a quantile, and no longer a time.
    Margins within a relative 1e-12 of the model's own count as those.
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
        """Return the law of F(X)."""
        self._margins.require_unique_copula()
        return self.model.copula()

    def survival_copula(self) -> Copula:
        """Return the law of 1 − F(X)."""
        self._margins.require_unique_copula()
        return self.model.survival_copula()

    def _marginal(self, indices: IndexArray) -> "JointModel":
        return JointModel(self.model.marginal(indices), self._margins.take(indices))
