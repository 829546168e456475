"""Survivors in sectors, which stay independent given the common factor and the scale."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp

from mocopula._default_sets.factor_means import even_step
from mocopula._default_sets.loss_grid import count_grid
from mocopula._default_sets.posterior import GridPosterior
from mocopula._default_sets.trees.observed import ObservedSectors, Sector
from mocopula._numerics.arrays import FloatArray, Function, IndexArray, batches
from mocopula._numerics.work import Effort, cost
from mocopula.classical._elliptical.given.failures import Rest
from mocopula.classical._elliptical.given.in_orthant import InOrthant
from mocopula.classical._elliptical.given.on_factors import UnderFactors
from mocopula.classical._elliptical.tree import Loadings
from mocopula.core._conditioning.factors import cum_hazards_of
from mocopula.core._conditioning.law import History

#: In conditional chances: a few seconds for a law.
_MOST_CHANCES = 1.5e8
#: Around its mode, a sector's factor falls at least as fast as a standard normal.
_REACH = 12.0


def two_levels(loadings: Loadings) -> tuple[FloatArray, list[IndexArray]] | None:
    """Return each name's common loading above its sector's, and the sectors, if there are such."""
    if not loadings.forks or loadings.depth > 2 or loadings._root is None:
        return None
    root, both = loadings._root.root, np.zeros((2, len(loadings.residuals)))
    if any(child.children for _, child in root.children):
        return None
    for row, branch in [(0, root), *((1, child) for _, child in root.children)]:
        if branch.factor is not None:
            names, values = loadings.columns[branch.factor]
            both[row, names] = values
    return both, [child.names for _, child in root.children] + [root.own] * bool(len(root.own))


class OnSectors(InOrthant):
    """Probabilities come from the tree, on the copula's own scores. Draws are as for any matrix."""

    def __init__(
        self,
        history: History,
        rest: Rest,
        bounds: FloatArray,
        both: FloatArray,
        groups: list[IndexArray],
    ) -> None:
        super().__init__(history, rest, bounds)
        whole: Any = rest.whole
        scales, self._groups = 1 / whole._loadings.residuals, groups
        self._under = UnderFactors((scales, both, 0 * scales), whole._shape.get("df", 0) / 2)
        self._scores = np.where(
            history.observed, whole._scores(history.times), self._at(history.times)
        )
        exposures = (both * scales) ** 2
        self._steps = [0.9 * even_step(1, 1.6 * exposures[1, names].sum()) for names in groups]
        self._outer = self._under.with_scale(
            whole,
            self._scores,
            np.array([[-12.0, 12]]),
            even_step(1, 1.6 * exposures[:1].sum(axis=1)),
        )

    @property
    def is_affordable(self) -> bool:
        outer = 12 / self._outer[1][0] * (40 if self._under.shape else 1)
        inner = sum(
            2 * _REACH / step * len(own)
            for step, own in zip(self._steps, self._groups, strict=True)
        )
        return bool(outer * inner < _MOST_CHANCES)

    @property
    def noise(self) -> float:
        return 0.0

    def _at(self, x: FloatArray) -> FloatArray:
        return np.asarray(self.rest.whole._quantiles(np.maximum(x, 0)))

    def _log_weights(
        self, names: IndexArray, common: FloatArray, own: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return a sector's nodes and their log weights, for a row of its factor by common node."""
        nodes = np.insert(common.repeat(own.shape[1], axis=0), 1, own.ravel(), axis=1)
        is_failed, logs = self.history.observed[names], -(own.ravel() ** 2) / 2
        failed, known = names[is_failed], names[~is_failed & (self._scores[names] > -np.inf)]
        for part in batches(len(nodes), 1 << 17, len(names)):
            logs[part] += self._under.log_survival(self._scores[known], known, nodes[part])
            logs[part] -= (
                self._under.noise_at(self._scores[failed], failed, nodes[part]) ** 2
            ).sum(1) / 2
        if self._under.shape:
            logs += len(failed) * np.log(nodes[:, -1])
        return nodes, logs.reshape(own.shape)

    def _modes(self, names: IndexArray, common: FloatArray) -> FloatArray:
        """Return, within 1, the likeliest value of a sector's factor at each common node."""
        modes = np.zeros((len(common), 1))
        for step in 16, 4, 1:
            trials = modes + step * np.arange(-4, 5)
            best = self._log_weights(names, common, trials)[1].argmax(axis=1, keepdims=True)
            modes = np.take_along_axis(trials, best, axis=1)
        return modes

    def _rule(
        self, names: IndexArray, step: float, common: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        if not self._under.terms[1][1, names].any():
            return self._log_weights(names, common, np.zeros((len(common), 1)))
        own = self._modes(names, common) + np.arange(-_REACH - 1, _REACH + 1, step)
        return self._log_weights(names, common, own)

    @cached_property
    def _posterior(self) -> tuple[FloatArray, list[Sector]]:
        """The weights of the common nodes, and the sectors that have wanted names."""
        rules = list(zip(self._groups, self._steps, strict=True))

        def log_density(points: FloatArray) -> FloatArray:
            common = self._under.nodes(points)
            logs = [logsumexp(self._rule(*rule, common)[1], axis=1) for rule in rules]
            return self._under.log_prior(points) + np.sum(logs, axis=0)

        common, weights = GridPosterior(log_density, *self._outer, self._under.nodes).grid(
            self._outer[1]
        )
        sectors = []
        for names, step in rules:
            if len(places := np.flatnonzero(np.isin(self.history.names, names))):
                nodes, logs = self._rule(names, step, common)
                fine = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
                coarse = fine * (np.arange(fine.shape[1]) % 2 == 0)
                coarse /= np.maximum(coarse.sum(axis=1, keepdims=True), 1e-300)
                held = np.flatnonzero(fine * weights[0, :, None] > 1e-34)
                rows = held // fine.shape[1] + np.array([[0], [len(common)]])
                entries = np.append(fine.flat[held], coarse.flat[held])
                columns = np.tile(np.arange(len(held)), 2)
                own = csr_array((entries, (rows.ravel(), columns)), (2 * len(common), len(held)))
                sectors.append(Sector(places, nodes[held], own))
        return weights[:2], sectors

    def _between(self, starts: FloatArray, stops: FloatArray, places: IndexArray) -> Function:
        low = self._at(np.maximum(starts, self.bounds[places]))
        return self._under.between(
            low, np.maximum(self._at(stops), low), self.history.names[places]
        ).at

    def box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        (weights, sectors), result = self._posterior, np.empty(len(lower))

        def of_sector(sector: Sector, rows: slice) -> FloatArray:
            low, high = lower[rows, sector.names], upper[rows, sector.names]
            places = np.tile(sector.names, len(low))
            before = self._between(self.bounds[places], low.ravel(), places)
            within = self._between(low.ravel(), high.ravel(), places)
            return sector.mean(
                lambda nodes: (before(nodes)[1] * within(nodes)[0]).reshape(-1, *low.shape).prod(2),
                low.size,
            )[0]

        for rows in batches(len(lower), 64):
            result[rows] = weights[0] @ np.prod([of_sector(each, rows) for each in sectors], axis=0)
        return result

    def _cum_hazards(self, x: FloatArray, places: IndexArray) -> FloatArray:
        (weights, sectors), result = self._posterior, np.empty(len(x))
        for sector in sectors:
            rule = weights[0] @ sector.weights[: weights.shape[1]]
            own = np.flatnonzero(np.isin(places, sector.names))
            for rows in (own[part] for part in batches(len(own), 1 << 21, len(rule))):
                sides = self._between(self.bounds[places[rows]], x[rows], places[rows])
                result[rows] = cum_hazards_of(*(rule @ sides(sector.nodes)))
        return result

    def log_densities(self, x: FloatArray, places: IndexArray) -> FloatArray:
        (weights, sectors), under, result = self._posterior, self._under, np.empty(len(x))
        scores, names = self._at(x), self.history.names[places]
        for sector in sectors:
            rule = weights[0] @ sector.weights[: weights.shape[1]]
            own = np.flatnonzero(np.isin(places, sector.names))
            for rows in (own[part] for part in batches(len(own), 1 << 21, len(rule))):
                densities = under.between(
                    self._scores[names[rows]], scores[rows], names[rows]
                ).densities
                assert densities is not None
                result[rows] = rule @ densities(sector.nodes)
        slopes = self.rest.whole._by_cum_hazards(x, scores)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(result * slopes))

    def set_law(self, x: FloatArray, slopes: Any = None) -> ObservedSectors:
        return ObservedSectors(
            *self._posterior, lambda own: self._between(self.bounds[own], x[own], own)
        )

    def count_pmf(self, x: FloatArray) -> FloatArray:
        return np.array([self.set_law(row).pmf(count_grid(self.dim)).value for row in x])

    def sf_effort(self) -> Effort:
        return Effort(cost(values=5 * sum(len(s.nodes) * len(s.names) for s in self._posterior[1])))

    def count_effort(self, x: FloatArray) -> Effort:
        return Effort(self.set_law(x).work(self.dim + 1), 1e-11)
