"""Structure that a model may offer, and an application may ask for."""

from typing import Protocol, runtime_checkable

import numpy as np

from mocopula._numerics.arrays import BoolArray


@runtime_checkable
class MarkovStep(Protocol):
    """A model whose future depends on its past only through who is alive, and the time."""

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        """Clear, in a C-contiguous array ``(n, dim)``, the names that fail within the step."""


def not_markov(model: object) -> ValueError:
    """Return the error for a model that offers no Markov step."""
    return ValueError(
        f"this {type(model).__name__} is not known to be Markov: who is alive does not settle its "
        "future, so stepping from that alone would bias the joint law, as a rule towards "
        "independence (see stepwise.iteration_bias). stepwise.survival_paths is exact for any model"
    )
