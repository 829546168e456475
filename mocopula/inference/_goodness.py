"""Tests of fit."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, Seed
from mocopula.core import DependenceModel, _checks
from mocopula.core._chunks import CHUNK_VALUES, Chunk, run_chunks
from mocopula.core._model import check_model
from mocopula.core._paths import Paths
from mocopula.families import check_family
from mocopula.inference._copulas import fit_ranks
from mocopula.inference._data import OFFSETS, check_plain, check_ranks, check_table, on_grid
from mocopula.inference._dependence import OWN_FAMILIES, is_copula
from mocopula.inference._fit import Fitter
from mocopula.inference._ranks import Ranks
from mocopula.inference._result import Fit
from mocopula.inference._sample import Sample, check_sample

# A fitted model's expected summary is the mean over this many simulated data sets.
_COPIES = 8
_SHARES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
_MOST_NAMED = 8
_MOST_ATTEMPTS = 20


class GoodnessOfFit(NamedTuple):
    """The outcome of a test, as a named tuple from `goodness_of_fit` or `minimum_test`.

    Parameters
    ----------
    statistic : float
        The test statistic, whose large values speak against the model.
    pvalue : float
        The probability, under the model, of a statistic at least this large.

    See Also
    --------
    goodness_of_fit, minimum_test

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.IndependenceCopula(1)
    >>> statistic, pvalue = mc.inference.minimum_test(model, [[0.1], [0.4], [0.7]])
    >>> print(f"{statistic:.2f} {pvalue:.2f}")
    0.30 0.89
    """

    statistic: float
    """The test statistic, whose large values speak against the model."""
    pvalue: float
    """The probability, under the model, of a statistic at least this large."""


def minimum_test(model: DependenceModel, sample: Any) -> GoodnessOfFit:
    r"""Test a given model by comparing each row's first failure with its exact distribution.

    Parameters
    ----------
    model : DependenceModel
        The model to test. It must not have been fitted to this sample, or the p-value is too large.
    sample : array_like or data frame of shape (n, dim)
        Failure times on the model's own scale, without censoring.

    Returns
    -------
    GoodnessOfFit
        The two-sided Kolmogorov–Smirnov statistic, and its p-value.

    Raises
    ------
    ValueError
        If the sample does not have ``model.dim`` columns, or if no name fails in some row.

    See Also
    --------
    goodness_of_fit : Test a family whose parameters are estimated from the data.

    Notes
    -----
    Let :math:`S` be the model's joint survival function, and :math:`M` the minimum of a row. If
    :math:`M` has a continuous distribution, :math:`1 - S(M, \dots, M)` is uniform under the model,
    and the Kolmogorov–Smirnov test checks this. Under a Lévy frailty of :math:`d` names, :math:`M`
    is exponential with the rate :math:`\psi(d)` [1]_.

    The test is cheap, but cannot tell apart models whose first failures have the same distribution.

    References
    ----------
    .. [1] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin distributions",
           *Dependence Modeling* 10 (2022), 308–343.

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


def _fit_to_ranks(family: str, keywords: dict[str, Any], sample: Sample) -> Fit:
    return fit_ranks(family, Ranks.of(sample.paths[0].times), **keywords)


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    """Draws data as they were recorded, and compares their summaries with a fitted model's."""

    fitter: Callable[[Sample], Fit]
    data: Sample
    on_ranks: bool
    offset: float
    #: Not if the family reads equal times as a coincidence of rounding.
    counts_ties: bool

    @cached_property
    def _is_present(self) -> BoolArray:
        return self.data.padded >= 0

    @cached_property
    def _entry(self) -> FloatArray:
        return np.zeros(len(self.data.times)) if self.data.entry is None else self.data.entry

    @cached_property
    def _stays(self) -> tuple[FloatArray, BoolArray, BoolArray]:
        """By row: how long each name was seen, whether it was censored, and if it left last."""
        stays = np.where(self._is_present, (self.data.times - self._entry)[self.data.padded], 0)
        is_last = stays >= stays.max(axis=1, keepdims=True) * (
            1 - 1e-4 * (self.data.entry is not None)
        )
        return stays, ~self.data.observed[self.data.padded] & self._is_present, is_last

    @cached_property
    def _ends_by_row(self) -> bool:
        """Whether the names of a row leave the study together, as a rule."""
        _, is_lost, is_last = self._stays
        return bool((is_lost & ~is_last).any(axis=1).sum() <= 0.1 * is_lost.any(axis=1).sum())

    def _censoring(self, rng: np.random.Generator) -> FloatArray:
        """Keep the known censoring times, and draw those that a failure has hidden."""
        data, (stays, is_lost, is_last) = self.data, self._stays
        drawn, own = np.empty(len(data.times)), data.times - self._entry
        if self._ends_by_row:
            ends = _follow_up(stays.max(axis=1), (is_lost & is_last).sum(axis=1) > 0, rng)
            drawn[data.padded[self._is_present]] = ends.repeat(self._is_present.sum(axis=1))
        else:
            for members in [slice(None)] if data.titles is None else data.padded.T:
                drawn[members] = _follow_up(own[members], ~data.observed[members], rng)
        return np.where(data.observed, self._entry + drawn, data.times)

    def _draw(self, found: Fit, rng: np.random.Generator) -> Sample:
        data = self.data
        if self.on_ranks:
            # Each column takes the data's own ranks, and so repeats as they do.
            times = found.model.sample(data.size, rng=rng)
            np.put_along_axis(times, np.argsort(times, axis=0), self._sorted_columns, axis=0)
            return replace(data, times=times.ravel())
        assert found._predictor is not None
        times = found._predictor.draw(data, rng)
        ends = np.minimum(self._censoring(rng), 1e6 * data.times.max())
        times, observed = np.minimum(times, ends), times <= ends
        if data.step is not None:
            times = on_grid(times, observed, self.offset, data.step)
            # A failure within the step of its entry has no place on the grid.
            times[
                observed & (times - data.step * (1 - 1e-9) < self._entry) & (self._entry > 0)
            ] += data.step
        return replace(data, times=times, observed=observed)

    @cached_property
    def _sorted_columns(self) -> FloatArray:
        return np.sort(self.data.paths[0].times, axis=0)

    def _failure_times(self, sample: Sample) -> list[FloatArray]:
        """Return all, first and last failures. With late entry, the last two count from that."""
        times = np.where(sample.observed, sample.times, np.inf)
        failures, stays = (
            np.where(self._is_present, x[self.data.padded], np.inf)
            for x in (times, times - self._entry)
        )
        return [failures, stays.min(axis=1), stays.max(axis=1, where=self._is_present, initial=0)]

    @cached_property
    def _quantiles(self) -> list[FloatArray]:
        views = (view[view < np.inf] for view in self._failure_times(self.data))
        return [np.quantile(view, _SHARES) if len(view) else view for view in views]

    def _summary(self, sample: Sample) -> FloatArray:
        """Count the ties of each size, and all, first and last failures up to fixed times."""
        views, ties = self._failure_times(sample), np.zeros(sample.dim.bit_length() + 2)
        for events in (paths.events for paths in sample.paths):
            fails_all = (events.sizes == events.at_risk) & (events.sizes > 1)
            kinds = np.where(fails_all, -1, np.ceil(np.log2(events.sizes)))
            ties += np.bincount(kinds.astype(int) + 1, minlength=len(ties))
        early = [
            (view <= quantile).sum()
            for view, quantiles in zip(views, self._quantiles, strict=True)
            for quantile in quantiles
        ]
        by_name = (views[0] <= self._quantiles[0][len(_SHARES) // 2]).sum(axis=0)
        by_name = by_name[: len(by_name) * (sample.titles is not None)]
        if not self.counts_ties:
            ties = ties[:0]
        return np.concatenate(
            [ties, early, by_name if len(by_name) <= _MOST_NAMED else [by_name.std()]]
        )

    def gaps(self, sample: Sample, found: Fit, rng: np.random.Generator) -> FloatArray:
        expected = [self._summary(self._draw(found, rng)) for _ in range(_COPIES)]
        return self._summary(sample) - np.mean(expected, axis=0)

    def replicate(self, found: Fit, chunk: Chunk) -> FloatArray:
        rng, cause = chunk.rng(), ""
        for _ in range(_MOST_ATTEMPTS):
            sample = self._draw(found, rng)
            # The real data could be fitted, so the comparison is with draws that can be too.
            is_seen = [each.observed[self.data.padded].any(axis=0) for each in (sample, self.data)]
            try:
                if sample.observed.any() and (
                    sample.titles is None or (is_seen[0] >= is_seen[1]).all()
                ):
                    return self.gaps(sample, self.fitter(sample), rng)
            except ValueError as error:
                cause = f": {error}"
        raise ValueError(f"the data hold too few failures for a bootstrap{cause}")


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
    margins: Any = None,
    covariates: Any = None,
    clusters: Any = None,
    entry: Any = None,
    **keywords: Any,
) -> GoodnessOfFit:
    r"""Test whether a family of models fits the data, by a parametric bootstrap.

    Parameters
    ----------
    family : str or callable
        The family to test: any name or function that `fit` takes.
    times : array_like or data frame
        The time of each failure, or of its censoring, in any one unit. The shape is ``(n, dim)``,
        with a row for each group of names, or ``(n,)`` with `clusters`.
    observed : array_like or data frame of bool, optional
        True where the failure was observed, and False where the time is right-censored, in the
        shape of `times`. By default every failure was observed.
    replications : int, default 199
        How many data sets to simulate and fit. The smallest possible p-value is
        ``1 / (replications + 1)``.
    rng : int or numpy.random.Generator, optional
        The seed or generator of a simulation. One seed gives one result for any number of workers.
    workers : int, default 1
        The number of threads of a simulation, or -1 for every processor.
    executor : concurrent.futures.Executor, optional
        Runs the simulation's tasks elsewhere, such as in other processes. See :doc:`/clusters`.
    progress : bool, default False
        Whether to show a progress bar during a simulation.
    resolution : float, optional
        The step to which the times were rounded, in their unit. Each failure is then known only to
        lie within its step. :doc:`/inference` lists the sizes that each family then allows.
    rounding : {"up", "nearest", "down"}, default "up"
        How the times were rounded to `resolution`. With ``"up"``, a failure is recorded at the end
        of its step.
    margins : str, SciPy family or list of these, optional
        The family of the margins, such as ``"weibull"``; `fit` lists the choices. By default, a
        copula is fitted to the ranks of complete data, and any other family gets exponential
        margins.
    covariates : data frame, mapping or array_like of shape (n, p), optional
        Explanatory variables, with a row for each row of `times`. Each multiplies the hazard rate
        by exp(coefficient × value). A column of categories becomes an indicator for each category
        but the first.
    clusters : array_like of shape (n,), optional
        The label of each individual's cluster. The other data then have a row for each individual,
        and clusters may differ in size. All individuals share one baseline hazard, so the family
        must be exchangeable.
    entry : array_like or data frame, optional
        The time at which each name came under observation (left truncation), in the shape of
        `times`, or one time for each row. A row is taken to be in the data only because all its
        names outlived these times.
    **keywords : dict
        Further keywords of `fit`, such as ``shocks``, ``drift``, ``bounds`` or ``df``. A copula
        that is fitted to ranks takes those of `fit_copula`.

    Returns
    -------
    GoodnessOfFit
        The statistic and its bootstrap p-value. A small p-value speaks against the family.

    Raises
    ------
    ValueError
        If the family cannot be fitted to the data, or if they hold too few failures for a
        bootstrap.

    See Also
    --------
    compare : Rank several families.
    minimum_test : A cheap test of a model that was not fitted to the data.
    fit

    Notes
    -----
    A data set is summarised by counts: the ties by size, each name's early failures, and all, first
    and last failures up to seven quantiles. Let :math:`g_j` be the gap between count :math:`j` and
    its simulated mean under the fitted model. The statistic is

    .. math:: T = \sum_j \frac{g_j^2}{v_j + 1},

    where :math:`v_j` is the mean of :math:`g_j^2` over the data and all replications. The p-value
    is the share of these data sets whose statistic is at least that of the data.

    Each replication draws a data set from the fitted model, censors it, and fits the family again,
    so the test costs about `replications` fits. Draws keep the data's covariates, clusters, entry
    times and known censoring times. Censoring times that a failure has hidden are drawn from the
    Kaplan–Meier estimate of the follow-up. For a copula on ranks, the draws are made to repeat
    values as the data do.

    Examples
    --------
    The treated and the untreated eye are not exchangeable:

    >>> import mocopula as mc
    >>> data = mc.datasets.retinopathy()
    >>> mc.inference.goodness_of_fit("exchangeable", *data, replications=19, rng=1).pvalue <= 0.1
    True
    """
    replications = _checks.check_integer("replications", replications, 1)
    _checks.check_choice("rounding", rounding, OFFSETS)
    fitter: Callable[[Sample], Fit]
    if on_ranks := is_copula(family) and margins is None:
        check_plain(
            check_family(family, OWN_FAMILIES), observed, resolution, covariates, clusters, entry
        )
        uniforms, fitter = check_ranks(times).uniforms, partial(_fit_to_ranks, family, keywords)
        data, counts_ties = Sample.of(Paths(uniforms, uniforms > 0)), True
    else:
        data = check_sample(times, observed, resolution, rounding, covariates, clusters, entry)
        fitter = partial(own := Fitter.of(family, margins, **keywords), profiles=False)
        likelihood = own.likelihood(data)
        counts_ties = (
            likelihood.dependence.kind == "clock" or likelihood.has_ties or data.step is not None
        )
    bootstrap, found = (
        _Bootstrap(fitter, data, on_ranks, OFFSETS[rounding], counts_ties),
        fitter(data),
    )
    generator = _checks.check_rng(rng)
    rows = [bootstrap.gaps(data, found, generator)]
    run_chunks(
        partial(bootstrap.replicate, found), rows.append, replications, CHUNK_VALUES,
        rng=generator, workers=workers, executor=executor, progress=progress,
    )  # fmt: skip
    # The real data enter the scales too, which keeps all rows exchangeable. 1 is one count.
    statistics = (np.square(rows) / (np.mean(np.square(rows), axis=0) + 1)).sum(axis=1)
    return GoodnessOfFit(float(statistics[0]), float(np.mean(statistics >= statistics[0])))
