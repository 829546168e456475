"""Which names of a semilinear copula lie below their bounds."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import block_diag

from mocopula._numerics.arrays import FloatArray, mass_between
from mocopula._numerics.sweep import Step, read_one
from mocopula.semilinear._table import Section


def read_in_order(
    levels: FloatArray,
    section_at: Callable[[FloatArray], Section],
    all_within: Callable[[FloatArray, FloatArray], FloatArray],
    count_laws: FloatArray,
) -> list[Step]:
    """Return the steps of a sweep through the ascending bounds.

    Once the minimum has passed, the state is the number of unread names at the maximum, which has
    no memory. One more state, the last, waits for the minimum, and gets its mass as it is left.
    """
    order, dim = np.argsort(levels, kind="stable"), len(levels)
    cuts = np.append(0, levels[order])
    splits, _, above = section_at(cuts)
    gains = np.maximum(np.diff(splits, axis=0), 0) * np.exp(-cuts[1:, None])
    within = all_within(cuts[:-1], cuts[1:])
    gaps = np.subtract(cuts[1:], cuts[:-1], out=np.zeros(dim), where=cuts[1:] > cuts[:-1])
    at_maximum, steps = np.pad(count_laws, ((0, 0), (1, 1))), []
    for read, name in enumerate(order.tolist()):
        move = np.exp(-gaps[read]) * np.eye(dim - read + 2)
        move[:, 0] += mass_between(np.zeros(1), gaps[[read]])
        move[-1] = np.append(gains[read] @ at_maximum, above[-1] if read == dim - 1 else 1)
        move[-1, 0] += within[read]
        failed, survived = read_one(dim - read)
        at_maximum = at_maximum @ (failed + survived)
        failed, survived = block_diag([failed, [[0]]]), block_diag([survived, [[1]]])
        steps.append(Step(name, move if read else move[-1:], failed, survived))
    return steps
