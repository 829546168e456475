"""The samplers that work on an explicit list of shocks."""

import itertools
import math
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from mocopula._numerics._random import alias_table
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.sparse import rows_of, sum_tree
from mocopula.core._hooks import Sampler
from mocopula.shock._listed._kernel import arnold, death_sets, exogenous

LIST_METHODS = ("esm", "arnold", "mdsm")
#: A list holds all subsets of up to this many names.
MOST_ENUMERATED = 20


def list_sampler(method: str, incidence: csr_array, rates: FloatArray) -> Sampler:
    """Return a sampler for shocks with positive rates; row s of `incidence` marks those hit."""
    if method == "mdsm":
        by_name = rows_of(incidence.T.tocsr())
        return partial(death_sets, *rows_of(incidence), *by_name, sum_tree(rates))
    if method == "arnold":
        shocks_per_draw = rates.sum() / (incidence.T @ rates).min()
        if shocks_per_draw > 1e8:
            raise ValueError(
                f'method="arnold" would need {shocks_per_draw:.0e} shocks for each draw, to reach '
                'the safest name; use method="auto"'
            )
        return partial(arnold, *rows_of(incidence), alias_table(rates), rates.sum())
    joint = np.diff(incidence.indptr) > 1
    with np.errstate(divide="ignore", over="ignore"):
        own_means = 1 / (incidence.T @ np.where(joint, 0, rates))
        return partial(exogenous, *rows_of(incidence[joint]), 1 / rates[joint], own_means)


def too_many_shocks(what: str, dim: int) -> ValueError:
    """Return the error for a model whose shocks cannot be listed."""
    return ValueError(
        f"{what} lists every shock, and {dim} names have up to 2^{dim} - 1 of them; the limit is "
        f'{MOST_ENUMERATED} names. To sample, use method="auto"'
    )


def enumerate_shocks(what: str, shock_size_rates: FloatArray) -> tuple[csr_array, FloatArray]:
    """List the subsets of every size that has a positive rate: dim + 1 for Armageddon."""
    dim = len(shock_size_rates)
    sizes = (np.flatnonzero(shock_size_rates) + 1).tolist()
    counts: list[int] = []
    listed = 0
    for size in sizes:
        if min(size, dim - size) > MOST_ENUMERATED:
            raise too_many_shocks(what, dim)
        counts.append(math.comb(dim, size))
        listed += size * counts[-1]
        if listed > max(2 * dim, MOST_ENUMERATED << (MOST_ENUMERATED - 1)):
            raise too_many_shocks(what, dim)
    subsets = itertools.chain.from_iterable(itertools.combinations(range(dim), k) for k in sizes)
    members = np.fromiter(itertools.chain.from_iterable(subsets), np.int32, listed)
    offsets = np.concatenate([[0], np.cumsum(np.repeat(sizes, counts))])
    incidence = csr_array((np.ones(listed), members, offsets), shape=(sum(counts), dim))
    return incidence, np.repeat(shock_size_rates[shock_size_rates > 0] / counts, counts)
