"""Finding sectors in a correlation matrix: loadings whose factors each act on a group of names."""

from collections.abc import Iterator

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray

#: Some names, and their loadings on one factor.
Column = tuple[IndexArray, FloatArray]

_ROUNDING = 2e-14
_DEEPEST, _TRIALS = 4, 6


def _groups(covariance: FloatArray) -> list[IndexArray]:
    """Return the sets of names that are independent of each other."""
    linked, unseen = np.abs(covariance) > _ROUNDING, np.ones(len(covariance), dtype=bool)
    groups = []
    while unseen.any():
        group = new = np.arange(len(unseen)) == unseen.argmax()
        while (new := linked[new].any(axis=0) & ~group).any():
            group = group | new
        groups.append(np.flatnonzero(group))
        unseen &= ~group
    return groups


def _from_anchors(covariance: FloatArray, anchors: IndexArray) -> FloatArray | None:
    """Return the common loadings, if three names lie in different sectors.

    A name shares a sector with at most one of them, so the median of its three readings is right.
    """
    opposite = covariance[np.roll(anchors, 1), np.roll(anchors, 2)]
    if not (product := opposite.prod()) > 0:
        return None
    return np.asarray(np.median(covariance[anchors] * (opposite / product**0.5)[:, None], axis=0))


def _from_two_sectors(covariance: FloatArray, first: int, second: int) -> FloatArray | None:
    """Return the common loadings, if they are proportional to the loadings within each sector."""
    ratios = np.abs(covariance[first]) / (np.abs(covariance[second]) + 1e-100)
    ratios[[first, second]] = np.nan
    is_first = ratios > np.sqrt(np.nanmin(ratios)) * np.sqrt(np.nanmax(ratios))
    is_first[first], loadings = True, np.zeros(len(covariance))
    for own in map(np.flatnonzero, (is_first, ~is_first)):
        if len(own) < 3 or (found := _from_anchors(covariance, own[:3])) is None:
            return None
        block = covariance[np.ix_(own, own)]
        loadings[own] = np.median(block[:3] / found[own[:3], None], axis=0)
    if not (scale := loadings[first] * loadings[second]):
        return None
    between = covariance[first, second] / scale
    return loadings * abs(between) ** 0.5 * np.where(is_first, 1, np.sign(between))


def _common_loadings(covariance: FloatArray) -> Iterator[FloatArray | None]:
    """Yield guesses for a connected set of names."""
    size = len(covariance)
    if size == 2:
        deviations, pair = np.sqrt(np.diag(covariance)), covariance[0, 1]
        yield deviations * np.sqrt(abs(pair) / deviations.prod()) * [1, np.sign(pair)]
        return
    # Beside the size of their loadings, names of different sectors correlate least.
    sizes = np.abs(covariance).sum(axis=1) - np.diag(covariance)
    first = int(sizes.argmax())
    nearness = np.where(np.arange(size) == first, np.inf, np.abs(covariance[first]) / sizes)
    second = int(nearness.argmin())
    nearness = np.maximum(
        nearness / sizes[first], np.abs(covariance[second]) / sizes / sizes[second]
    )
    nearness[second] = np.inf
    yield _from_anchors(covariance, np.array([first, second, nearness.argmin()]))
    yield _from_two_sectors(covariance, first, second)
    rng = np.random.default_rng(0)
    for _ in range(_TRIALS if size > 3 else 0):
        yield _from_anchors(covariance, rng.choice(size, 3, replace=False))


def nested_columns(covariance: FloatArray, depth: int = 0) -> list[Column] | None:
    """Return loadings on nested groups that give the covariances and leave some noise, if found."""
    columns: list[Column] = []
    for names in (own for own in _groups(covariance) if len(own) > 1):
        block, inner = covariance[np.ix_(names, names)], None
        for common in _common_loadings(block) if depth < _DEEPEST else ():
            if common is None or not (common**2 < np.diag(block)).all():
                continue
            rest = block - np.outer(common, common)
            # Two of the anchors part in any case, but a true factor parts the other names too.
            if np.count_nonzero(np.abs(rest) <= _ROUNDING) < 2 * (len(names) - 1):
                continue
            if len(_groups(rest)) > 1 and (inner := nested_columns(rest, depth + 1)) is not None:
                columns += [(names, common), *((names[own], values) for own, values in inner)]
                break
        if inner is None:
            return None
    return columns
