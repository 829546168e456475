"""The likelihood of a list of shocks, for times that were rounded to a grid."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from mocopula._numerics.arrays import FloatArray, IndexArray, equal_rows
from mocopula.core._paths import Paths, Shocks

_MOST_NODES = 1_500_000
# The two ends of a decision diagram: some name is missed for good, or all are hit.
_MISSED, _ALL_HIT = 0, 1


class _Diagram(NamedTuple):
    """Each node asks whether a subset is hit, and stands for the names that no earlier one hit."""

    subsets: IndexArray
    #: The next node if it is not, and if it is. Node numbers begin after the two ends.
    otherwise: IndexArray
    if_hit: IndexArray


def _too_many(size: int) -> ValueError:
    return ValueError(
        f"with up to {size} names failing in one step, these shocks can explain the data in too "
        f"many ways: with resolution= the limit is {_MOST_NODES:,} terms, which all subsets of 8 "
        "names keep to. List fewer in shocks=, such as the single names, their pairs and the whole "
        'set, or fit a Lévy frailty such as "gamma"'
    )


def _diagram(masks: tuple[int, ...], size: int) -> _Diagram:
    """Return the ways in which some subsets, as bit masks, can hit all of so many names."""
    reach = [0] * (len(masks) + 1)
    for index in reversed(range(len(masks))):
        reach[index] = reach[index + 1] | masks[index]
    left, nodes, count = {(1 << size) - 1: 2}, [], 3
    for index, mask in enumerate(masks):
        following: dict[int, int] = {}
        for names in left:
            nodes.append(index)
            for rest in (names, names & ~mask):
                if rest & ~reach[index + 1]:
                    nodes.append(_MISSED)
                elif rest:
                    nodes.append(following.setdefault(rest, count + len(following)))
                else:
                    nodes.append(_ALL_HIT)
        left, count = following, count + len(following)
        if count > _MOST_NODES:
            raise _too_many(size)
    return _Diagram(*np.array(nodes or [0, _MISSED, _MISSED]).reshape(-1, 3).T)


class GridLikelihood:
    """Shocks that would hit a survivor stay away, and the others must hit all that fail in a step.

    The chance of the latter is a sum of positive terms, over a decision diagram for each kind of
    event. A pass back through the diagrams gives the gradient.
    """

    def __init__(self, paths: Paths, shocks: Shocks) -> None:
        causes, self._exposures = paths.against(shocks)
        self.exposures: FloatArray = self._exposures.sum(axis=0)
        self._rows, events = paths.events.rows, paths.events
        fails = events.of_entries[self._rows] == np.arange(len(self._rows))[:, None]
        at_risk = paths.times[self._rows] >= events.times[:, None]
        spans_as_bytes = paths.spans[:, None].view(np.uint8)
        kinds = equal_rows(np.column_stack([fails, at_risk, spans_as_bytes]))
        self._kind_of = np.empty_like(self._rows)
        self.counts = np.array(list(map(len, kinds)), float)
        diagram_of, parts, entries, roots = cache(_diagram), [], [], []
        nodes, subsets = 0, 0
        for kind, (event, *_) in enumerate(kinds):
            self._kind_of[kinds[kind]] = kind
            failing = np.flatnonzero(fails[event]).tolist()
            bits = {name: 1 << bit for bit, name in enumerate(failing)}
            own = causes.indices[causes.indptr[event] : causes.indptr[event + 1]].tolist()
            masks = [sum(bits.get(name, 0) for name in shocks[shock]) for shock in own]
            # By their first names, so that one name after another is settled.
            distinct = sorted(set(masks), key=lambda mask: (mask & -mask, -mask)) or [0]
            places = {mask: subsets + place for place, mask in enumerate(distinct)}
            entries += [(paths.spans[event], places[m], s) for m, s in zip(masks, own, strict=True)]
            depths, *children = diagram_of(tuple(distinct), len(bits))
            parts.append(
                [depths, depths + subsets, *(np.where(c > 1, c + nodes, c) for c in children)]
            )
            roots.append(nodes + 2)
            nodes, subsets = nodes + len(depths), subsets + len(distinct)
            if nodes > _MOST_NODES:
                raise _too_many(int(events.sizes.max()))
        spans, *indices = np.reshape(entries, (-1, 3)).T
        #: Maps the rates to the mean number of hits on each subset within its step.
        self._design = coo_array((spans, np.array(indices, int)), (subsets, len(shocks))).tocsr()
        depths, subset_of, *children = np.concatenate(parts, axis=1)
        # Nodes of one depth lie together, so that a pass takes them at once.
        order = np.argsort(depths, kind="stable")
        numbers = np.concatenate([[_MISSED, _ALL_HIT], 2 + np.argsort(order)])
        self._nodes = _Diagram(subset_of[order], *(numbers[each[order]] for each in children))
        self._roots = numbers[roots]
        self._layers = list(pairwise([0, *np.cumsum(np.bincount(depths)).tolist()]))

    def _chances(self, rates: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return for each node the chances of no hit, of a hit, and that all its names are hit."""
        means, (subsets, otherwise, if_hit) = self._design @ rates, self._nodes
        quiet, hit = np.exp(-means)[subsets], -np.expm1(-means)[subsets]
        values = np.ones(len(subsets) + 2)
        values[_MISSED] = 0
        for start, stop in reversed(self._layers):
            own = slice(start, stop)
            values[2:][own] = quiet[own] * values[otherwise[own]] + hit[own] * values[if_hit[own]]
        return quiet, hit, values

    def rows(self, rates: FloatArray) -> FloatArray:
        """Return the log-likelihood of each row."""
        with np.errstate(divide="ignore"):
            logs = np.log(self._chances(rates)[2][self._roots])[self._kind_of]
        return np.bincount(self._rows, logs, len(self._exposures)) - self._exposures @ rates

    def with_gradient(self, rates: FloatArray) -> tuple[float, FloatArray]:
        """Return the log-likelihood of all rows, and its gradient."""
        (quiet, hit, values), (subsets, otherwise, if_hit) = self._chances(rates), self._nodes
        chances, weights = np.maximum(values[self._roots], 1e-290), np.zeros(len(values))
        weights[self._roots] = self.counts / chances
        for start, stop in self._layers:
            own = slice(start, stop)
            np.add.at(weights, otherwise[own], weights[2:][own] * quiet[own])
            np.add.at(weights, if_hit[own], weights[2:][own] * hit[own])
        gains = weights[2:] * quiet * (values[if_hit] - values[otherwise])
        gradient = np.bincount(subsets, gains, self._design.shape[0]) @ self._design
        return self.counts @ np.log(chances) - self.exposures @ rates, gradient - self.exposures


def grid_likelihood(paths: Paths, shocks: Shocks) -> GridLikelihood:
    """Return the likelihood, which a search builds only once."""
    return paths.remembered(GridLikelihood, shocks)
