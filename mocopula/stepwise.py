"""Simulating who is alive, step by step: consistently, or naively to show the bias."""

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import BoolArray, FloatArray, Seed, product
from mocopula.core import Copula, DependenceModel, _checks
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._model import check_model

__all__ = ["advance", "iterated_sf", "iteration_bias", "naive_survival_paths", "survival_paths"]


def _check_lifetimes(model: DependenceModel) -> None:
    if isinstance(check_model(model), Copula):
        raise ValueError("a bare copula has no failure times; use model.with_margins(...)")


def _empty_paths(model: DependenceModel, times: ArrayLike, n: int) -> tuple[FloatArray, BoolArray]:
    _check_lifetimes(model)
    grid, n = _checks.check_grid(times), _checks.check_integer("n", n)
    _checks.check_memory(f"n={n} paths", n * len(grid) * model.dim // 8, "use advance in a loop")
    return grid, np.empty((n, len(grid), model.dim), dtype=bool)


def advance(
    model: DependenceModel, alive: ArrayLike, dt: float, *, start: float = 0.0, rng: Seed = None
) -> BoolArray:
    """Simulate one step of time from a given state, and return who is alive after it.

    The step is exact: successive steps of any lengths reproduce the model's own law. Use this to
    simulate failures alongside other risk factors, with no more state than who is alive.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times. A copula must first be given margins, with
        `~mocopula.DependenceModel.with_margins`.
    alive : array_like of bool, shape (..., dim)
        True for the names that are alive at the start of the step. Each row is an independent
        scenario. The array is not modified.
    dt : float
        The length of the step, not negative and in the model's unit of time.
    start : float, default 0.0
        The time at which the step begins. It matters if hazard rates change with time.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. In a loop, pass one generator to every call: the same integer seed
        would repeat the same random numbers in each step.

    Returns
    -------
    numpy.ndarray of bool, shape (..., dim)
        A new array, True for the names that are alive at the time ``start + dt``.

    Raises
    ------
    ValueError
        If the model is a copula without margins, or is not known to be Markov.

    See Also
    --------
    survival_paths : Exact paths for any model, Markov or not.
    iteration_bias : The error made by stepping a model naively.

    Notes
    -----
    The set of surviving names must be a Markov process [1]_. That holds for Marshall–Olkin laws,
    generalized or not, factor shocks without delay, Lévy and additive frailties,
    `~mocopula.MarkovDefault` chains, and independent names with any margins. It still holds after
    `~mocopula.DependenceModel.with_margins` if the new margins change time in the same way for
    all names. It does not hold for a `~mocopula.SharedFrailty` or a Gaussian copula, for example.

    References
    ----------
    .. [1] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
       default times: a Markovian indicators characterization*, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import mocopula as mc
    >>> model = mc.LoopingDefault.freund(0.045, 0.135)
    >>> rng, alive = np.random.default_rng(1), np.ones((20_000, 2), dtype=bool)
    >>> for year in range(10):
    ...     alive = mc.stepwise.advance(model, alive, 1.0, start=year, rng=rng)
    >>> print(f"{alive.all(axis=1).mean():.1f} {model.sf([10, 10]):.1f}")
    0.4 0.4
    """
    _check_lifetimes(model)
    state = np.array(alive, order="C")
    if state.dtype != bool:
        if state.dtype.kind not in "iu" or not np.isin(state, (0, 1)).all():
            raise TypeError(f"alive must hold booleans, got the dtype {state.dtype}")
        state = state.astype(bool)
    if state.ndim == 0 or state.shape[-1] != model.dim:
        raise ValueError(f"alive must have shape (..., {model.dim}), got {state.shape}")
    start, dt = _checks.check_non_negative("start", start), _checks.check_non_negative("dt", dt)
    generator = _checks.check_rng(rng)
    if dt > 0:
        model._on_margins.advance(state.reshape(-1, model.dim), start, dt, generator)
    return state


def survival_paths(
    model: DependenceModel, times: ArrayLike, n: int, *, rng: Seed = None
) -> BoolArray:
    """Simulate who is alive at each time of a grid, exactly and for any model.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times. A copula must first be given margins, with
        `~mocopula.DependenceModel.with_margins`.
    times : array_like of shape (m,)
        The times at which to record who is alive: finite, not negative and strictly increasing.
    n : int
        The number of independent paths.
    rng : int or numpy.random.Generator, optional
        A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
        the draws differ from call to call.

    Returns
    -------
    numpy.ndarray of bool, shape (n, m, dim)
        Entry ``[p, t, i]`` is True if name ``i`` outlives ``times[t]`` on path ``p``.

    Raises
    ------
    ValueError
        If the model is a copula without margins, or the paths would not fit in memory.

    See Also
    --------
    advance : Take one step at a time, for a Markov model.
    naive_survival_paths : The biased shortcut that draws new lifetimes in each step.

    Notes
    -----
    The failure times are those of ``model.sample(n, rng=rng)``, so one seed gives the same
    failures on every grid.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.GaussianCopula(0.5, dim=4).with_margins(0.1)
    >>> paths = mc.stepwise.survival_paths(model, [1, 5, 12], 10_000, rng=1)
    >>> paths.shape
    (10000, 3, 4)
    >>> paths.mean(axis=(0, 2)).round(1)  # the share of names alive at each time
    array([0.9, 0.6, 0.3])
    """
    grid, paths = _empty_paths(model, times, n)
    model._on_margins.sampler()

    def fill(chunk: Chunk) -> None:
        draws = model._on_margins.draw(chunk)
        np.greater(draws[:, None], grid[:, None], out=paths[chunk.start : chunk.stop])

    run_chunks(fill, lambda _: None, len(paths), model.dim, rng=rng)
    return paths


def naive_survival_paths(
    model: DependenceModel, times: ArrayLike, n: int, *, rng: Seed = None
) -> BoolArray:
    """Simulate who is alive by drawing new lifetimes in each step, which is **biased**.

    In each step all lifetimes are drawn afresh, and a name stays alive if its new lifetime exceeds
    the length of the step. This common shortcut gives the model's own law only for a
    Marshall–Olkin law [1]_. It is provided so that you can study its error.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times. A copula must first be given margins, with
        `~mocopula.DependenceModel.with_margins`.
    times : array_like of shape (m,)
        The times at which to record who is alive: finite, not negative and strictly increasing.
    n : int
        The number of independent paths.
    rng : int or numpy.random.Generator, optional
        A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
        the draws differ from call to call.

    Returns
    -------
    numpy.ndarray of bool, shape (n, m, dim)
        Entry ``[p, t, i]`` is True if name ``i`` is alive at ``times[t]`` on path ``p``. The
        first step runs from time 0 to ``times[0]``.

    Raises
    ------
    ValueError
        If the model is a copula without margins, or the paths would not fit in memory.

    See Also
    --------
    survival_paths : The exact counterpart.
    iterated_sf : The survival function of these paths, without simulation.

    References
    ----------
    .. [1] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
       default times: a Markovian indicators characterization*, 2013.

    Examples
    --------
    Ten naive steps lose much of the dependence, so both names survive less often than they should:

    >>> import mocopula as mc
    >>> model = mc.GaussianCopula(0.8, dim=2).with_margins(0.1)
    >>> paths = mc.stepwise.naive_survival_paths(model, range(1, 11), 20_000, rng=1)
    >>> print(f"{paths[:, -1].all(axis=1).mean():.1f} {model.sf([10, 10]):.1f}")
    0.2 0.3
    """
    grid, paths = _empty_paths(model, times, n)
    generator, alive = _checks.check_rng(rng), np.ones((len(paths), model.dim), dtype=bool)
    for index, step in enumerate(np.diff(grid, prepend=0)):
        model._on_margins.outlive(alive, step, generator)
        paths[:, index] = alive
    return paths


def iterated_sf(model: DependenceModel, x: ArrayLike, step: float) -> FloatArray:
    """Return the joint survival function that naive stepping produces, without simulation.

    This is the probability that every name outlives its time in `x` when all lifetimes are drawn
    afresh in each of a series of equal steps, as in `naive_survival_paths`.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times. A copula must first be given margins, with
        `~mocopula.DependenceModel.with_margins`.
    x : array_like of shape (..., dim)
        Points with one time for each name along the last axis. Times may be infinite.
    step : float
        The length of each step, positive and in the model's unit of time.

    Returns
    -------
    float or numpy.ndarray of shape (...)
        The probability at each point.

    Raises
    ------
    ValueError
        If the model is a copula without margins.

    See Also
    --------
    iteration_bias : The difference from the model's own survival function.
    naive_survival_paths

    Notes
    -----
    The result is a product over the steps. Each factor is the probability, under the model, that
    the names that must still survive outlive one step. If a time lies between two grid times, that
    name need only outlive the part of the last step up to it.

    With exponential margins and the survival copula :math:`C`, a common time that is reached in
    :math:`N` steps gives :math:`C(u^{1/N})^N`, where :math:`u` holds the marginal probabilities
    of survival. Fine steps therefore keep only the dependence among the earliest failures, and a
    model without lower tail dependence tends to independence. See [1]_.

    References
    ----------
    .. [1] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
       default times: a Markovian indicators characterization*, 2013.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.LoopingDefault.freund(0.045, 0.135)
    >>> print(f"{model.sf([10, 5]):.6f} {mc.stepwise.iterated_sf(model, [10, 5], step=1):.6f}")
    0.488487 0.504246
    """
    _check_lifetimes(model)
    points, step = _checks.check_points("x", x, model.dim), _checks.check_positive("step", step)
    flat = points.reshape(-1, model.dim)
    endless = (flat == np.inf).any(axis=1)
    bounds = np.where(endless[:, None], 0, np.maximum(flat, 0))
    if (farthest := float(bounds.max(initial=0))) / step > 1e300:
        raise ValueError(f"x reaches {farthest:g}, which is over 1e300 steps of {step:g}")
    steps = bounds / step
    # A bound such as 0.3 at a step of 0.1 lies on the grid.
    steps = np.where(np.abs(steps - np.round(steps)) < 1e-14 * steps, np.round(steps), steps)

    def one_step(rows: BoolArray, done: FloatArray) -> FloatArray:
        left = np.minimum(steps[rows] - done[rows, None], 1)
        return -model.logsf(np.where(left > 0, left * step, -np.inf))

    # Between the steps in which some bound ends, all steps are alike.
    cum_hazards, done = np.where(endless, np.inf, 0.0), np.zeros(len(flat))
    while (rows := steps.max(axis=1) > done).any():
        next_end = np.where(steps > done[:, None], steps, np.inf).min(axis=1)[rows]
        repeats = np.maximum(np.floor(next_end) - done[rows], 1)
        cum_hazards[rows] += product(repeats, one_step(rows, done))
        done[rows] += repeats
    return np.exp(-cum_hazards).reshape(points.shape[:-1])[()]


def iteration_bias(model: DependenceModel, x: ArrayLike, step: float) -> FloatArray:
    """Return the error that naive stepping makes in the joint survival function.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times. A copula must first be given margins, with
        `~mocopula.DependenceModel.with_margins`.
    x : array_like of shape (..., dim)
        Points with one time for each name along the last axis. Times may be infinite.
    step : float
        The length of each step, positive and in the model's unit of time.

    Returns
    -------
    float or numpy.ndarray of shape (...)
        The difference ``iterated_sf(model, x, step) - model.sf(x)``. It is positive where naive
        stepping overstates survival, and 0 up to rounding for a Marshall–Olkin law [1]_.

    Raises
    ------
    ValueError
        If the model is a copula without margins.

    See Also
    --------
    iterated_sf, naive_survival_paths
    advance : Take steps without bias.

    References
    ----------
    .. [1] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
       default times: a Markovian indicators characterization*, 2013.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.LoopingDefault.freund(0.045, 0.135)
    >>> print(f"{mc.stepwise.iteration_bias(model, [10, 5], step=1):.6f}")
    0.015759
    """
    return iterated_sf(model, x, step) - model.sf(x)
