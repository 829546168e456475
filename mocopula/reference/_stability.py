"""How far a model's generator is from the true one."""

from typing import Any, NamedTuple

import numpy as np

from mocopula.reference._exchangeable import Model, generator


class Stability(NamedTuple):
    """The errors of a death-counting generator. The last two are those of Sloot's validation."""

    relative_error: float
    """The largest relative error among the entries above 1e-280."""
    row_sum_error: float
    """ε₁: the largest distance from 1 of the sum of a row's transition probabilities."""
    total_variation: float
    """ε₂: the largest total variation distance between a row's transition law and the true one."""


def check_stability(model: Model, *, psi: Any = None) -> Stability:
    """Compare ``model.generator()`` with the same matrix in multiple precision.

    Parameters
    ----------
    model : LevyFrailty or ExchangeableMarshallOlkin
        The cost grows with the cube of its dimension.
    psi : callable, optional
        The model's Bernstein function in mpmath, needed if it comes from a density or a SciPy law.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import reference
    >>> reference.check_stability(mc.from_kendall_tau("stable", 0.4, 125)).relative_error < 1e-13
    True
    """
    exact = generator(model, psi=psi)
    computed = model.generator()
    large = np.abs(exact) > 1e-280
    laws, exact_laws = (np.triu(q, 1)[:-1] / -np.diag(q)[:-1, None] for q in (computed, exact))
    return Stability(
        float(np.abs(computed[large] / exact[large] - 1).max(initial=0)),
        float(np.abs(laws.sum(axis=1) - 1).max()),
        float(np.abs(laws / laws.sum(axis=1, keepdims=True) - exact_laws).sum(axis=1).max() / 2),
    )
