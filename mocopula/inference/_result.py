"""The result of a fit."""

import copy
from dataclasses import dataclass, field
from typing import Any, Self

from mocopula._tables.text import Report, Rows
from mocopula.core import DependenceModel


def _digits(value: float, error: float) -> str:
    # Four digits would show a tau of 0.99996 as 1.
    return f"{value:.7g}" if 0.999 < abs(value) < 1 and not error > 1e-4 else f"{value:.4g}"


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    """The result of `fit` or `fit_copula`. It prints as a table."""

    family: str
    """The family's name."""
    method: str
    """``"likelihood"``, ``"grid likelihood"``, ``"pseudo-likelihood"``,
    ``"pairwise pseudo-likelihood"`` or ``"kendall"``."""
    model: DependenceModel
    """The fitted model."""
    parameters: dict[Any, float]
    """By name; for shocks, by subset or by size."""
    standard_errors: dict[Any, float]
    """Likewise. NaN on the boundary, where none holds, and inf if the data leave it open."""
    on_boundary: tuple[Any, ...]
    """The parameters whose estimates are at an end of their range."""
    log_likelihood: float | None
    """None for a copula without a density."""
    converged: bool = True
    """Whether the search ended at a maximum."""

    #: Lines to print under the table.
    _notes: tuple[str, ...] = field(default=(), init=False)
    #: What a parameter counts for in the AIC.
    _penalty: float = field(default=1.0, init=False)

    def _with(self, *notes: str, penalty: float | None = None) -> Self:
        """Return a copy with further notes."""
        other = copy.copy(self)
        vars(other).update(_notes=self._notes + notes, _penalty=penalty or self._penalty)
        return other

    @property
    def aic(self) -> float | None:
        """Twice the number of parameters, less twice the log-likelihood.

        A pairwise likelihood uses each entry several times, so its effective number is taken.
        """
        if self.log_likelihood is None:
            return None
        return 2 * self._penalty * len(self.parameters) - 2 * self.log_likelihood

    def _parts(self) -> list[str | Rows]:
        title = f"{self.family}, by {self.method}{'' if self.converged else ' (did not converge)'}"
        if self.log_likelihood is not None:
            title += f": log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}"
        rows = [["parameter", "estimate", "standard error"]]
        for name, value in self.parameters.items():
            error = self.standard_errors[name]
            remark = "on the boundary" if name in self.on_boundary else f"{error:.2g}"
            rows.append([str(name), _digits(value, error), remark])
        shown = rows if len(rows) <= 40 else [*rows[:30], ["..."] * 3, *rows[-5:]]
        return [title, shown, *self._notes]
