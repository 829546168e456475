"""Failures in models whose factors act evenly on nested groups of names.

The groups within a set are independent, so their survivors convolve. A factor that acts on the
whole set then sees only how many survive.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from mocopula._default_sets._conditional import poisson_binomial
from mocopula._default_sets.forward_recursion import Step, read_one
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.sparse import incidence_of
from mocopula._numerics.uniformisation import evolve
from mocopula.frailty._component import FactorComponent
from mocopula.shock._death_chain.boxes import chain_of_hazards, check_chain_size


class Group(NamedTuple):
    """Names with their common components: some in smaller groups, and some on their own."""

    size: int
    common: list[FactorComponent]
    groups: list["Group"]
    loners: IndexArray


def nest(names: IndexArray, components: list[FactorComponent]) -> Group | None:
    """Arrange shared components on the sorted `names` as nested groups, if they are."""
    from scipy.sparse.csgraph import connected_components

    common = [component for component in components if len(component.names) == len(names)]
    inner = [component for component in components if len(component.names) < len(names)]
    if not all(component.is_even for component in common):
        return None
    # Linking each name to its component's first keeps the graph as small as the weights.
    places = [np.searchsorted(names, component.names) for component in inner]
    links = incidence_of(places, len(names))
    firsts = incidence_of([own[:1] for own in places], len(names))
    count, labels = connected_components(firsts.T @ links, directed=False)
    if inner and count == 1:
        return None
    by_label: dict[int, list[FactorComponent]] = {}
    for component, first in zip(inner, firsts.indices, strict=True):
        by_label.setdefault(labels[first], []).append(component)
    groups = [nest(names[labels == label], own) for label, own in by_label.items()]
    nested = [group for group in groups if group is not None]
    if len(nested) < len(groups):
        return None
    return Group(len(names), common, nested, names[~np.isin(labels, list(by_label))])


def survivors(group: Group, own_cum_hazards: FloatArray, time: float) -> FloatArray:
    """Return the law of the number alive, given each name's own cumulative hazard."""
    cum_hazards = own_cum_hazards[None, group.loners]
    law = poisson_binomial(np.exp(-cum_hazards), -np.expm1(-cum_hazards))[0]
    for inner in group.groups:
        law = np.convolve(law, survivors(inner, own_cum_hazards, time))
    if not group.common:
        return law
    check_chain_size(group.size)
    hazards = np.sum([each.size_hazards(group.size, time) for each in group.common], axis=0)
    return evolve(law[None], *chain_of_hazards(hazards), np.ones(1))[0]


def most_states(group: Group) -> float:
    """Return a bound on the number of states in the forward recursion."""
    inner = max(map(most_states, group.groups), default=1.0)
    return inner * (group.size + 1 if group.common else 1)


def read_in_order(root: Group, own_cum_hazards: FloatArray, time: float) -> list[Step]:
    """Return the steps of a forward recursion, group by group.

    For each group that is open, the state counts the unread names that its own components spare.
    """
    steps: list[Step] = []
    unread: list[int] = []
    entering = [np.ones((1, 1))]

    def read(name: int) -> None:
        either = spared = csr_array([[1.0]])
        for failed, survived in map(read_one, unread):
            either, spared = kron(either, failed + survived, "csr"), kron(spared, survived, "csr")
        move = kron(eye_array(either.shape[0] // entering[0].size), entering[0], "csr")
        cum_hazard = own_cum_hazards[name]
        failed = (either - spared) - np.expm1(-cum_hazard) * spared
        steps.append(Step(name, move, failed, np.exp(-cum_hazard) * spared))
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
