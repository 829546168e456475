"""The result of a fit."""

from dataclasses import dataclass
from typing import Any

from mocopula._tables.text import Report, Rows
from mocopula.core import DependenceModel


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    """The result of `fit` or `fit_copula`. It prints as a table."""

    family: str
    """The family's name."""
    method: str
    """``"likelihood"``, ``"grid likelihood"``, ``"pseudo-likelihood"`` or ``"kendall"``."""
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

    @property
    def aic(self) -> float | None:
        """Twice the number of parameters, less twice the log-likelihood."""
        if self.log_likelihood is None:
            return None
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    def _parts(self) -> list[str | Rows]:
        title = f"{self.family}, by {self.method}{'' if self.converged else ' (did not converge)'}"
        if self.log_likelihood is not None:
            title += f": log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}"
        rows = [["parameter", "estimate", "standard error"]]
        for name, value in self.parameters.items():
            error = f"{self.standard_errors[name]:.2g}"
            rows.append(
                [
                    str(name),
                    f"{value:.4g}",
                    "on the boundary" if name in self.on_boundary else error,
                ]
            )
        return [title, rows if len(rows) <= 40 else [*rows[:30], ["..."] * 3, *rows[-5:]]]
