"""Arranging factors in a tree, from the names on which each acts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import IndexArray
from mocopula._numerics.sparse import incidence_of

_MOST_FACTORS, _DEEPEST = 5000, 16


@dataclass(frozen=True, eq=False)
class Branch:
    """Given its factor and those above, its own names and its children are all independent."""

    #: The factor's number, or None for a root that only holds independent parts.
    factor: int | None
    #: All names below it, ascending.
    names: IndexArray
    #: The places among those of the names that are in no child.
    own: IndexArray
    #: Each child, after the places of its names.
    children: tuple[tuple[IndexArray, "Branch"], ...]

    def paths(self, above: tuple["Branch", ...] = ()) -> Iterator[tuple["Branch", ...]]:
        """Yield the way from the root to each branch."""
        yield (*above, self)
        for _, child in self.children:
            yield from child.paths((*above, self))

    def under(self, factor: int) -> "Branch":
        """Return this root below a further factor on all names."""
        if self.factor is None:
            return Branch(factor, self.names, self.own, self.children)
        return Branch(factor, self.names, self.own[:0], ((np.arange(len(self.names)), self),))

    @property
    def forks(self) -> bool:
        """Whether some factor acts on only a part of the names."""
        return any(len(path[-1].names) < len(self.names) for path in self.paths())


class _TooDeepError(Exception):
    pass


def _branch(
    factor: int | None, names: IndexArray, rest: dict[int, IndexArray], depth: int
) -> Branch:
    from scipy.sparse.csgraph import connected_components

    if depth > _DEEPEST:
        raise _TooDeepError
    if not rest:
        return Branch(factor, names, np.arange(len(names)), ())
    # Linking each name to its factor's first keeps the graph as small as the loadings.
    places = [np.searchsorted(names, own) for own in rest.values()]
    firsts = incidence_of([own[:1] for own in places], len(names))
    labels = connected_components(firsts.T @ incidence_of(places, len(names)), directed=False)[1]
    groups: dict[int, dict[int, IndexArray]] = {}
    for (index, own), first in zip(rest.items(), firsts.indices, strict=True):
        groups.setdefault(labels[first], {})[index] = own
    children = []
    for label, group in groups.items():
        # Once the widest factor is given, the others fall apart soonest.
        widest, inside = max(group, key=lambda i: len(group[i])), np.flatnonzero(labels == label)
        del group[widest]
        children.append((inside, _branch(widest, names[inside], group, depth + 1)))
    return Branch(factor, names, np.flatnonzero(~np.isin(labels, list(groups))), tuple(children))


def arrange(supports: Sequence[IndexArray], dim: int) -> Branch | None:
    """Return the tree of factors that act on these names, unless they overlap too much."""
    if len(supports) > _MOST_FACTORS:
        return None
    acting = {index: names for index, names in enumerate(supports) if len(names)}
    try:
        root = _branch(None, np.arange(dim), acting, 0)
    except _TooDeepError:
        return None
    return root.children[0][1] if len(root.children) == 1 and not len(root.own) else root
