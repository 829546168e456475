"""The mean and the variance of a tree's summed amounts."""

from dataclasses import dataclass

import numpy as np

from mocopula._default_sets.trees.severities import Severities
from mocopula._default_sets.trees.tree import Transform
from mocopula._numerics.arrays import FloatArray, IndexArray


@dataclass(frozen=True, eq=False)
class TwoMoments(Transform):
    """The mean and the mean square, about the sum's own mean so that no large squares cancel."""

    severities: Severities
    chances: FloatArray

    def width(self, names: IndexArray) -> int:
        return 2

    def of_names(self, names: IndexArray, sides: FloatArray) -> FloatArray:
        means, (failed, survived) = self.severities.means[names], sides
        gaps = (failed - self.chances[names]) @ means
        variances = (failed * survived) @ means**2 + failed @ self.severities.variances[names]
        return np.column_stack([gaps, variances + gaps**2])

    def combine(self, first: FloatArray, second: FloatArray) -> FloatArray:
        total = first + second
        total[..., 1] += 2 * first[..., 0] * second[..., 0]
        return total

    def work(self, names: IndexArray) -> float:
        return 5 * len(names)

    def combining_work(self, first: int, second: int) -> float:
        return 10
