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
    """Take one exact step from any state, and return who is alive after it.

    Steps of any lengths compose to the model's own law. This needs a Markov model: a shock model,
    a frailty model or a `~mocopula.MarkovDefault`.

    Parameters
    ----------
    model : DependenceModel
        The law of the failure times.
    alive : array_like of bool
        Shape ``(..., dim)``. It is left as it is.
    dt : float
        The length of the step.
    start : float
        The time at which it begins, which matters if hazards change with time.
    rng : seed or numpy.random.Generator, optional
        In a loop, pass one generator: the same seed would repeat the same shocks in every step.

    Examples
    --------
    >>> import numpy as np
    >>> import mocopula as mc
    >>> model, rng = mc.LoopingDefault.freund(0.045, 0.135), np.random.default_rng(1)
    >>> alive = np.ones((100_000, 2), dtype=bool)
    >>> for year in range(10):
    ...     alive = mc.stepwise.advance(model, alive, 1.0, start=year, rng=rng)
    >>> print(f"{alive.all(axis=1).mean():.1f}")
    0.4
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
    """Return who is alive at each time, of shape ``(n, len(times), dim)``, exactly for any model.

    The paths are those of ``model.sample(n, rng=rng)``, so one seed gives the same failures on
    every grid. `times` must be strictly increasing.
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
    """As `survival_paths`, but **biased** on purpose: each step draws all lifetimes afresh.

    A name stays alive if its new lifetime exceeds the step. That is the model's law only if the
    model is Marshall–Olkin.
    """
    grid, paths = _empty_paths(model, times, n)
    generator, alive = _checks.check_rng(rng), np.ones((len(paths), model.dim), dtype=bool)
    for index, step in enumerate(np.diff(grid, prepend=0)):
        model._on_margins.outlive(alive, step, generator)
        paths[:, index] = alive
    return paths


def iterated_sf(model: DependenceModel, x: ArrayLike, step: float) -> FloatArray:
    """Return P(all X > x) under naive iteration with equal steps, without simulation.

    It is the product over the steps of the one-step survival function of the names that must still
    live. A bound between two grid times asks for the part of the last step up to it.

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
    """Return `iterated_sf` less the model's own ``sf``. It is 0 for a Marshall–Olkin law."""
    return iterated_sf(model, x, step) - model.sf(x)
