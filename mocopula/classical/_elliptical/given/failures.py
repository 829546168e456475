"""Given some failures, the other names are shifted and scaled members of the same family."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.classical._elliptical import conditional
from mocopula.core._conditioning.law import ConditionalLaw, History, ThroughModel
from mocopula.core._hooks import Sampler
from mocopula.core._margins.draws import Scale

#: A score within this of a name's only value counts as equal to it.
_TIED = 1e-12


@dataclass(frozen=True, eq=False)
class Rest:
    """The wanted names and then the other survivors, as a copula's scores, scaled and shifted."""

    whole: Any
    copula: Any
    centres: FloatArray
    spreads: FloatArray
    is_possible: bool

    @classmethod
    def of(cls, whole: Any, history: History, names: IndexArray) -> "Rest":
        failed = np.flatnonzero(history.observed)
        if not len(failed):
            return cls(
                whole, whole._marginal(names), np.zeros(len(names)), np.ones(len(names)), True
            )
        x = history.times[failed]
        noise, deviations = conditional.innovations(
            whole._structure.take(failed), whole._scores(x[None])
        )
        is_new = deviations > 0
        copula, centres, spreads = whole._given_values(failed[is_new], names, x[None, is_new])
        return cls(
            whole, copula, centres[0], spreads[0], bool((abs(noise[0, ~is_new]) < 1e-7).all())
        )

    def gaps(self, x: FloatArray, places: Any) -> FloatArray:
        """Return the copula's scores at the source's times."""
        gaps = self.whole._quantiles(np.maximum(x, 0)) - self.centres[places]
        spreads = self.spreads[places]
        return np.where(spreads > _TIED, gaps / spreads, np.where(gaps > -_TIED, np.inf, -np.inf))

    def times(self, gaps: FloatArray, places: Any) -> FloatArray:
        spreads = self.spreads[places]
        scores = self.centres[places] + np.where(spreads > _TIED, gaps, 0) * spreads
        return np.asarray(-self.whole._log_tail(scores))

    def on_scores(self, draw: Sampler, count: int) -> tuple[Sampler, Scale]:
        """Return draws of the source's scores of the first names, from those of the copula's."""

        def shifted(out: FloatArray, rng: np.random.Generator) -> None:
            wide = out if count == len(self.centres) else np.empty((len(out), len(self.centres)))
            draw(wide, rng)
            np.multiply(wide[:, :count], self.spreads[:count], out=out)
            out += self.centres[:count]

        return shifted, self.whole._own_scale("auto").scale


class Elliptical(ConditionalLaw):
    """What the three laws share. None needs the source's likelihood, which may be slow."""

    rest: Rest

    @cached_property
    def atoms(self) -> FloatArray:
        places = np.arange(self.dim)
        times = self.rest.times(np.zeros(self.dim), places)
        return np.where(self.rest.spreads[places] > _TIED, np.inf, times)[:, None]

    @cached_property
    def kinks(self) -> FloatArray:
        is_smooth = self.rest.whole._structure.residuals.all()
        return np.zeros((self.dim, 0)) if is_smooth else np.hstack([super().kinks, self.atoms])


class GivenFailures(Elliptical, ThroughModel):
    def __init__(self, history: History, rest: Rest) -> None:
        self.rest, copula = rest, rest.copula
        super().__init__(
            history,
            copula,
            lambda x, places: -copula._log_tail(rest.gaps(x, places)),
            lambda x, places: rest.times(copula._quantiles(x), places),
        )

    @property
    def is_possible(self) -> bool:
        return self.rest.is_possible

    def sampler(self) -> tuple[Sampler, Scale]:
        return self.rest.on_scores(self.model._draw, self.dim)
