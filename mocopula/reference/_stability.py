"""How far a model's generator is from the true one."""

from typing import Any, NamedTuple

import numpy as np

from mocopula.reference._exchangeable import Model, generator


class Stability(NamedTuple):
    """The numerical errors of a model's generator, as a named tuple from `check_stability`.

    The generator is that of the Markov chain that counts the failed names. Dividing a row by its
    exit rate gives the transition probabilities of the next jump. The last two fields are the
    measures ε₁ and ε₂ of Sloot's validation.

    Parameters
    ----------
    relative_error : float
        The largest relative error among the generator's entries that exceed 1e-280 in size.
    row_sum_error : float
        The largest distance from 1 of the sum of a row's transition probabilities (ε₁).
    total_variation : float
        The largest total variation distance of a row's transition law from the true one (ε₂).

    See Also
    --------
    check_stability

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import reference
    >>> errors = reference.check_stability(mc.from_kendall_tau("gamma", 0.4, 20))
    >>> errors.row_sum_error < 1e-12, errors.total_variation < 1e-12
    (True, True)
    """

    relative_error: float
    """The largest relative error among the generator's entries that exceed 1e-280 in size."""
    row_sum_error: float
    """The largest distance from 1 of the sum of a row's transition probabilities (ε₁)."""
    total_variation: float
    """The largest total variation distance of a row's transition law from the true one (ε₂)."""


def check_stability(model: Model, *, psi: Any = None) -> Stability:
    """Compare ``model.generator()`` with the same matrix computed in multiple precision.

    Parameters
    ----------
    model : mocopula.LevyFrailty or mocopula.ExchangeableMarshallOlkin
        The model whose parameters are read. The cost grows with the cube of its dimension.
    psi : callable, optional
        The model's Bernstein function, as a function from an mpmath number to an mpmath number. It
        is needed if the model's own comes from a density or a SciPy distribution, because those are
        known in double precision only.

    Returns
    -------
    Stability
        The largest relative error of an entry, and the two measures of error of [1]_.

    Raises
    ------
    ValueError
        If the digits do not settle, as happens when `psi` is not accurate to mpmath's precision.

    See Also
    --------
    generator : The matrix in multiple precision.

    References
    ----------
    .. [1] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin distributions",
           *Dependence Modeling* 10 (2022), 308–343.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import reference
    >>> reference.check_stability(mc.from_kendall_tau("stable", 0.4, 50)).relative_error < 1e-12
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
