"""Failures in models whose factors act evenly on nested groups of names.

The groups within a set are independent, so their survivors convolve. A factor that acts on the
whole set then sees only how many survive.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, kron
from scipy.sparse.csgraph import connected_components

from mocopula._numerics._conditional import poisson_binomial
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.sparse import incidence_of
from mocopula._numerics.sweep import Step, read_one
from mocopula._numerics.uniformisation import evolve
from mocopula.frailty._strand import Strand
from mocopula.shock._exchangeable_boxes import chain_of_hazards, check_chain_size


class Group(NamedTuple):
    """Names with their common strands: some in smaller groups, and some on their own."""

    size: int
    common: list[Strand]
    groups: list["Group"]
    loners: IndexArray


def is_shared(strand: Strand) -> bool:
    """Tell whether a strand can kill names together."""
    return not strand.drift and len(strand.names) > 1


def nest(names: IndexArray, strands: list[Strand]) -> Group | None:
    """Arrange shared strands on the sorted `names` as nested groups, if they are."""
    common = [strand for strand in strands if len(strand.names) == len(names)]
    inner = [strand for strand in strands if len(strand.names) < len(names)]
    if not all(strand.is_even for strand in common):
        return None
    # Linking each name to its strand's first keeps the graph as small as the weights.
    links = incidence_of([np.searchsorted(names, strand.names) for strand in inner], len(names))
    firsts = incidence_of([np.searchsorted(names, s.names[:1]) for s in inner], len(names))
    count, labels = connected_components(firsts.T @ links, directed=False)
    if inner and count == 1:
        return None
    by_label: dict[int, list[Strand]] = {}
    for strand, first in zip(inner, firsts.indices, strict=True):
        by_label.setdefault(labels[first], []).append(strand)
    groups = [nest(names[labels == label], own) for label, own in by_label.items()]
    nested = [group for group in groups if group is not None]
    if len(nested) < len(groups):
        return None
    return Group(len(names), common, nested, names[~np.isin(labels, list(by_label))])


def survivors(group: Group, own_levels: FloatArray, time: float) -> FloatArray:
    """Return the law of the number alive, given each name's own cumulative hazard."""
    levels = own_levels[None, group.loners]
    law = poisson_binomial(np.exp(-levels), -np.expm1(-levels))[0]
    for inner in group.groups:
        law = np.convolve(law, survivors(inner, own_levels, time))
    if not group.common:
        return law
    check_chain_size(group.size)
    hazards = np.sum([strand.size_hazards(group.size, time) for strand in group.common], axis=0)
    return evolve(law[None], *chain_of_hazards(hazards), np.ones(1))[0]


def most_states(group: Group) -> float:
    """Return a bound on the number of states in the sweep."""
    inner = max(map(most_states, group.groups), default=1.0)
    return inner * (group.size + 1 if group.common else 1)


def read_in_order(root: Group, own_levels: FloatArray, time: float) -> list[Step]:
    """Return the steps of a sweep, group by group.

    For each group that is open, the state counts the unread names that its own strands spare.
    """
    steps: list[Step] = []
    unread: list[int] = []
    entering = [np.ones((1, 1))]

    def read(name: int) -> None:
        either = spared = csr_array([[1.0]])
        for failed, survived in map(read_one, unread):
            either, spared = kron(either, failed + survived, "csr"), kron(spared, survived, "csr")
        move = kron(eye_array(either.shape[0] // entering[0].size), entering[0], "csr")
        level = own_levels[name]
        failed = (either - spared) - np.expm1(-level) * spared
        steps.append(Step(name, move, failed, np.exp(-level) * spared))
        entering[0], unread[:] = np.ones((1, 1)), [left - 1 for left in unread]

    def visit(group: Group) -> None:
        if group.common:
            alone = Group(group.size, group.common, [], np.arange(group.size))
            common = survivors(alone, np.zeros(group.size), time)
            entering[0] = np.kron(entering[0], common).astype(float)
            unread.append(group.size)
        for inner in group.groups:
            visit(inner)
        for name in group.loners.tolist():
            read(name)
        if group.common:
            unread.pop()

    visit(root)
    return steps
