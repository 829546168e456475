"""Tests of fit."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, Seed
from mocopula.core import DependenceModel, _checks
from mocopula.core._chunks import CHUNK_VALUES, Chunk, run_chunks
from mocopula.core._model import check_model
from mocopula.core._paths import Paths
from mocopula.inference._compare import is_copula
from mocopula.inference._copulas import fit_ranks
from mocopula.inference._data import (
    OFFSETS,
    check_no_censoring_or_grid,
    check_paths,
    check_ranks,
    check_table,
    on_grid,
)
from mocopula.inference._fit import Fitter
from mocopula.inference._ranks import Ranks
from mocopula.inference._result import Fit

# A fitted model's expected summary is the mean over this many simulated data sets.
_COPIES = 8
_SHARES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
_MOST_NAMED = 8
_MOST_ATTEMPTS = 20


class GoodnessOfFit(NamedTuple):
    """The outcome of a test."""

    statistic: float
    """Large values speak against the model."""
    pvalue: float
    """The chance of so large a value under the model."""


def minimum_test(model: DependenceModel, sample: Any) -> GoodnessOfFit:
    r"""Test each row's first failure against its exact law, by Kolmogorov and Smirnov's test.

    Under a Lévy frailty that law is exponential with the rate :math:`\psi(d)`. The model must not
    have been fitted to this sample, which has shape ``(n, dim)`` and no censoring.

    Examples
    --------
    >>> import mocopula as mc
    >>> weak, strong = (mc.from_kendall_tau("gamma", tau, 10) for tau in (0.2, 0.4))
    >>> mc.inference.minimum_test(weak, strong.sample(1000, rng=1)).pvalue < 1e-6
    True
    """
    from scipy.stats import kstest

    values = check_table("sample", sample)
    if values.shape[1] != check_model(model).dim:
        raise ValueError(
            f"sample has {values.shape[1]} columns, but the model has {model.dim} names"
        )
    first = values.min(axis=1, keepdims=True)
    if (first == np.inf).any():
        raise ValueError(
            f"sample, row {first.argmax()}: no name fails, and this test takes no censoring"
        )
    result = kstest(-np.expm1(model.logsf(np.broadcast_to(first, values.shape))), "uniform")
    return GoodnessOfFit(float(result.statistic), float(result.pvalue))


def _follow_up(ends: FloatArray, lost: BoolArray, rng: np.random.Generator) -> FloatArray:
    """Return censoring times: the end if `lost`, else a later draw from the Kaplan–Meier law."""
    times, counts = np.unique(ends[lost], return_counts=True)
    at_risk = counts + len(ends) - np.searchsorted(np.sort(ends), times, "right")
    with np.errstate(divide="ignore"):
        cum_hazards = np.cumsum(-np.log1p(-counts / at_risk))
    reached = np.append(0, cum_hazards)[np.searchsorted(times, ends)]
    reached += rng.standard_exponential(len(ends))
    return np.where(lost, ends, np.append(times, np.inf)[np.searchsorted(cum_hazards, reached)])


def _fit_to_ranks(family: str, keywords: dict[str, Any], paths: Paths) -> Fit:
    return fit_ranks(family, Ranks.of(paths.times), **keywords)


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    """Draws data as they were recorded, and compares their summaries with a fitted model's."""

    fitter: Callable[[Paths], Fit]
    data: Paths
    on_ranks: bool
    offset: float

    @cached_property
    def _ends_by_row(self) -> bool:
        """Whether the names of a row leave the study together, as a rule."""
        has_censored = ~self.data.observed.all(axis=1)
        return bool(self.data.hides_states.sum() <= 0.1 * has_censored.sum())

    def _censoring(self, rng: np.random.Generator) -> FloatArray:
        """Keep the known censoring times, and draw those that a failure has hidden."""
        times, observed = self.data.times, self.data.observed
        if not self._ends_by_row:
            return np.column_stack(
                [_follow_up(*pair, rng) for pair in zip(times.T, ~observed.T, strict=True)]
            )
        ends = times.max(axis=1)
        drawn = _follow_up(ends, (~observed & (times == ends[:, None])).any(axis=1), rng)
        return np.where(observed, drawn[:, None], times)

    @cached_property
    def _sorted_columns(self) -> FloatArray:
        return np.sort(self.data.times, axis=0)

    def _draw(self, model: DependenceModel, rng: np.random.Generator) -> Paths:
        times = model.sample(len(self.data.times), rng=rng)
        if self.on_ranks:
            # Each column takes the data's own ranks, and so repeats as they do.
            np.put_along_axis(times, np.argsort(times, axis=0), self._sorted_columns, axis=0)
            return Paths(times, self.data.observed)
        ends = np.minimum(self._censoring(rng), 1e6 * self.data.times.max())
        paths = Paths(np.minimum(times, ends), times <= ends)
        return paths if self.data.step is None else on_grid(paths, self.offset, self.data.step)

    @staticmethod
    def _failure_times(paths: Paths) -> list[FloatArray]:
        failures = np.where(paths.observed, paths.times, np.inf)
        return [failures, failures.min(axis=1), failures.max(axis=1)]

    @cached_property
    def _quantiles(self) -> list[FloatArray]:
        views = (view[view < np.inf] for view in self._failure_times(self.data))
        return [np.quantile(view, _SHARES) if len(view) else view for view in views]

    def _summary(self, paths: Paths) -> FloatArray:
        """Count the ties of each size, and all, first and last failures up to fixed times."""
        views, events = self._failure_times(paths), paths.events
        fails_all = (events.sizes == events.at_risk) & (events.sizes > 1)
        kinds = np.where(fails_all, -1, np.ceil(np.log2(events.sizes)))
        ties = np.bincount(kinds.astype(int) + 1, minlength=paths.dim.bit_length() + 2)
        early = [
            (view <= quantile).sum()
            for view, quantiles in zip(views, self._quantiles, strict=True)
            for quantile in quantiles
        ]
        by_name = (views[0] <= self._quantiles[0][len(_SHARES) // 2]).sum(axis=0)
        return np.concatenate(
            [ties, early, by_name if paths.dim <= _MOST_NAMED else [by_name.std()]]
        )

    def gaps(self, paths: Paths, model: DependenceModel, rng: np.random.Generator) -> FloatArray:
        expected = [self._summary(self._draw(model, rng)) for _ in range(_COPIES)]
        return self._summary(paths) - np.mean(expected, axis=0)

    def replicate(self, model: DependenceModel, chunk: Chunk) -> FloatArray:
        rng = chunk.rng()
        for _ in range(_MOST_ATTEMPTS):
            paths = self._draw(model, rng)
            # The real data could be fitted, so the comparison is with draws that can be too.
            if (paths.observed.any(axis=0) >= self.data.observed.any(axis=0)).all():
                return self.gaps(paths, self.fitter(paths).model, rng)
        raise ValueError("the data hold too few failures for a bootstrap")


def goodness_of_fit(
    family: Any,
    times: Any,
    observed: Any = None,
    *,
    replications: int = 199,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
    resolution: float | None = None,
    rounding: str = "up",
    **keywords: Any,
) -> GoodnessOfFit:
    """Test whether a family fits, by a parametric bootstrap. See :doc:`/inference`.

    Parameters
    ----------
    family, times, observed, resolution, rounding, **keywords
        As in `fit`. The name of a copula is fitted as in `fit_copula`, and where the data repeat
        values, its draws are made to repeat them too.
    replications : int
        How many data sets to draw and fit. The least p-value is 1 / (replications + 1).
    rng, workers, executor, progress
        As in `mocopula.monte_carlo`.

    Examples
    --------
    >>> import mocopula as mc
    >>> data = mc.datasets.retinopathy()
    >>> mc.inference.goodness_of_fit("exchangeable", *data, replications=99, rng=1).pvalue < 0.05
    True
    """
    replications = _checks.check_integer("replications", replications, 1)
    fitter: Callable[[Paths], Fit]
    if on_ranks := is_copula(family):
        check_no_censoring_or_grid(family, observed, resolution)
        uniforms, fitter = check_ranks(times).uniforms, partial(_fit_to_ranks, family, keywords)
        data = Paths(uniforms, uniforms > 0)
    else:
        data = check_paths(times, observed, resolution, rounding)
        fitter = Fitter(family, **keywords)
    bootstrap, model = _Bootstrap(fitter, data, on_ranks, OFFSETS[rounding]), fitter(data).model
    generator = _checks.check_rng(rng)
    rows = [bootstrap.gaps(data, model, generator)]
    run_chunks(
        partial(bootstrap.replicate, model), rows.append, replications, CHUNK_VALUES,
        rng=generator, workers=workers, executor=executor, progress=progress,
    )  # fmt: skip
    # The real data enter the scales too, which keeps all rows exchangeable. 1 is one count.
    statistics = (np.square(rows) / (np.mean(np.square(rows), axis=0) + 1)).sum(axis=1)
    return GoodnessOfFit(float(statistics[0]), float(np.mean(statistics >= statistics[0])))
