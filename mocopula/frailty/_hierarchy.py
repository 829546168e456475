"""Count laws of models whose factors act evenly on nested groups of names.

The groups within a set are independent, so their survivors convolve. A factor that acts on the
whole set then sees only how many survive.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mocopula._numerics._conditional import poisson_binomial
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.sparse import incidence_of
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
