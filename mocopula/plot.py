"""Pictures. Each function draws on `ax`, or on the current axes, and returns them.

They need Matplotlib: ``pip install "mocopula[plot]"``.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator
except ImportError as error:
    raise ImportError('plots need Matplotlib: pip install "mocopula[plot]"') from error

from mocopula.core import DependenceModel, JointModel, _checks
from mocopula.credit import Calibration, LossDistribution
from mocopula.frailty import FrailtyModel
from mocopula.inference import Fit
from mocopula.inference._curves import curves
from mocopula.inference._sample import check_sample

__all__ = [
    "calibration",
    "contributions",
    "count_laws",
    "frailty_path",
    "loss_tails",
    "pairs",
    "shock_sizes",
    "survival_curves",
]

# Smaller probabilities would squeeze the rest of a picture flat.
_LEAST_SHOWN = 1e-12


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be Matplotlib's Axes, got {ax!r:.80}")
    return ax


def _labelled(name: str, given: Any, kind: type) -> Mapping[Any, Any]:
    """Return a mapping from labels. A single object has the label None."""
    items = {None: given} if isinstance(given, kind) else given
    if not (
        isinstance(items, Mapping) and items and all(isinstance(x, kind) for x in items.values())
    ):
        raise TypeError(
            f"{name} must be a {kind.__name__}, or map labels to them, got {given!r:.80}"
        )
    return items


def _finish(
    ax: Axes, artists: Sequence[Any], labels: Iterable[Any], place: Any = None, **settings: Any
) -> Axes:
    ax.set(**settings)
    ax.grid(alpha=0.3)
    if (listed := list(labels)) != [None]:
        if (earlier := ax.get_legend()) is not None:
            artists = [*earlier.legend_handles, *artists]
            listed = [text.get_text() for text in earlier.get_texts()] + listed
        # The search for the best place is slow among many dots.
        place = place or ("best" if ax.lines else "upper left")
        # Labels are set afterwards: Matplotlib hides "_name" and reads "$...$" as a formula.
        legend = ax.legend(artists, ["label"] * len(artists), loc=place)
        for text, label in zip(legend.get_texts(), listed, strict=True):
            text.set(text=str(label), parse_math=False)
    return ax


def pairs(
    sample: ArrayLike,
    ax: Axes | None = None,
    *,
    i: int = 0,
    j: int = 1,
    names: Sequence[str] | None = None,
) -> Axes:
    """Draw two columns of a sample against each other, with the ties marked.

    Parameters
    ----------
    sample : array_like or data frame
        Shape ``(n, dim)``. The legend counts the rows in which a name never fails.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    i, j : int
        The columns.
    names : sequence of str, optional
        A label for each column. By default, a data frame's own.
    """
    values = _checks.check_array("sample", sample)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"sample must have shape (n, dim), got shape {values.shape}")
    dim = values.shape[1]
    columns = list(_checks.check_pair(i, j, dim))
    titles = list(
        getattr(sample, "columns", [f"Name {k}" for k in range(dim)]) if names is None else names
    )
    if len(titles) != dim:
        raise ValueError(f"names must have {dim} labels, got {len(titles)}")
    ax, (x, y) = _axes(ax), values[:, columns].T
    shown = np.isfinite(x) & np.isfinite(y)
    groups = {
        "Apart": (shown & (x != y), "C0"),
        "Tied": (shown & (x == y), "C3"),
        "Never both": (~shown, "none"),
    }
    groups = {label: group for label, group in groups.items() if group[0].any()}
    dots = [
        ax.scatter(x[rows], y[rows], s=7, c=colour, alpha=0.6, lw=0)
        for rows, colour in groups.values()
    ]
    ax.set_xlabel(str(titles[i]), parse_math=False)
    ax.set_ylabel(str(titles[j]), parse_math=False)
    return _finish(ax, dots, (f"{label}: {rows.mean():.1%}" for label, (rows, _) in groups.items()))


def loss_tails(
    losses: LossDistribution | Mapping[str, LossDistribution], ax: Axes | None = None
) -> Axes:
    """Draw P(loss > x) within two errors, down to 1e-6 or to the last ten scenarios.

    Parameters
    ----------
    losses : LossDistribution or mapping
        One, or a mapping from labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    items, ax, lines = _labelled("losses", losses, LossDistribution), _axes(ax), []
    for loss in items.values():
        x = np.linspace(0, loss.value_at_risk(max(0.5, 1 - max(10 * loss._resolution, 1e-6))), 1000)
        tail = loss.sf(x)
        shown = np.where(tail > 0, tail, np.nan)
        lines += ax.step(x, shown, where="post")
        band = np.maximum(shown - 2 * tail.error, shown / 10), np.minimum(shown + 2 * tail.error, 1)
        ax.fill_between(x, *band, step="post", color=lines[-1].get_color(), alpha=0.25, lw=0)
    ax.set_xlim(left=0)
    if not any(loss.sf(0) for loss in items.values()):
        ax.set_ylim(1e-6, 1)
    return _finish(
        ax, lines, items, yscale="log", xlabel="Loss", ylabel="Probability of a larger loss"
    )


def contributions(
    losses: LossDistribution | Mapping[str, LossDistribution],
    level: float,
    ax: Axes | None = None,
    *,
    by: Iterable[Hashable] | None = None,
    most: int = 25,
) -> Axes:
    """Draw the largest contributions to the expected shortfall as bars, with two errors.

    Parameters
    ----------
    losses : LossDistribution or mapping
        One, or a mapping from labels to laws of one portfolio.
    level : float
        Confidence level, such as 0.999.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    by : sequence, optional
        A label for each name, such as the portfolio's `sectors` or `names`.
    most : int
        How many bars to draw for each law. The others share a last one.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> book = mc.credit.Portfolio(0.1, [1, 1, 3], sectors=["oil", "oil", "gas"])
    >>> loss = mc.credit.loss_distribution(book, mc.GaussianCopula(0.3, 3))
    >>> ax = plot.contributions(loss, 0.99, Figure().subplots(), by=book.sectors)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['gas', 'oil']
    """
    items, level = (
        _labelled("losses", losses, LossDistribution),
        _checks.check_number("level", level),
    )
    most, by = _checks.check_integer("most", most, 1), list(by) if isinstance(by, Iterator) else by
    found = (loss.shortfall_contributions(level, by) for loss in items.values())
    parts = [
        own if by is not None else {f"Name {i}": x for i, x in enumerate(own)} for own in found
    ]
    if any(list(own) != list(parts[0]) for own in parts):
        raise ValueError("losses must all be of one portfolio, but their numbers of names differ")
    values = np.array([list(own.values()) for own in parts])
    errors = np.array([[x.error for x in own.values()] for own in parts])
    order, labels = np.argsort(-values.sum(axis=0), kind="stable"), list(parts[0])
    shown, rest = order[:most], order[most:]
    titles = ["(none)" if labels[i] is None else str(labels[i]) for i in shown]
    titles += [f"{len(rest):,} other{'s' * (len(rest) > 1)}"] * bool(len(rest))
    ax, height, bars = _axes(ax), 0.8 / len(parts), []
    for index, (own, error) in enumerate(zip(values, errors, strict=True)):
        widths = np.append(own[shown], own[rest].sum())[: len(titles)]
        spreads = np.append(2 * error[shown], np.nan)[: len(titles)]
        places = np.arange(len(titles)) + height * (index + 0.5) - 0.4
        bars.append(ax.barh(places, widths, height, xerr=spreads, error_kw={"lw": 0.8}))
    ax.set_yticks(range(len(titles)), titles, parse_math=False)
    ax.yaxis.set_inverted(True)
    xlabel = f"Contribution to the expected shortfall at {100 * level:.10g}%"
    return _finish(ax, bars, items, place="best", xlabel=xlabel)


def _laws(ax: Axes, laws: Mapping[Any, Any], first: int, xlabel: str) -> Axes:
    lines = []
    for law in laws.values():
        shown = np.where(law > _LEAST_SHOWN, law, np.nan)
        lines += ax.plot(first + np.arange(len(law)), shown, marker="o", markersize=3, lw=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _finish(ax, lines, laws, yscale="log", xlabel=xlabel, ylabel="Probability")


def count_laws(
    models: DependenceModel | Mapping[str, DependenceModel], t: float, ax: Axes | None = None
) -> Axes:
    """Draw the exact law of the number of failures by `t`, for a model or a mapping from labels."""
    t = _checks.check_number("t", t)
    laws = {
        label: model.count_pmf(t)
        for label, model in _labelled("models", models, DependenceModel).items()
    }
    return _laws(_axes(ax), laws, 0, f"Number of failures by time {t:g}")


def shock_sizes(
    models: DependenceModel | Mapping[str, DependenceModel], ax: Axes | None = None
) -> Axes:
    """Draw the law of the size of the first shock, for Lévy frailties or exchangeable shocks."""
    laws = {}
    for label, model in _labelled("models", models, DependenceModel).items():
        if isinstance(model, JointModel) and model._margins.are_alike:
            model = model.model
        if not hasattr(model, "_rates_of"):
            raise TypeError(
                f"models must be LevyFrailty or ExchangeableMarshallOlkin, got {model!r:.80}"
            )
        rates = model._rates_of(model.dim)
        laws[label] = rates / rates.sum()
    return _laws(_axes(ax), laws, 1, "Number of names that the first shock fails")


def frailty_path(
    model: FrailtyModel, horizon: float, ax: Axes | None = None, *, rng: Any = None
) -> Axes:
    """Draw one path of each latent factor up to `horizon`, with the defaults that it brings.

    The area of a marker grows with the number of names that fail at that time.
    """
    if not isinstance(model, FrailtyModel):
        raise TypeError(f"model must be a FrailtyModel, without with_margins, got {model!r:.80}")
    grid = np.linspace(0, _checks.check_positive("horizon", horizon), 1001)
    (paths,), (failures,) = model.latent_paths(grid, 1, rng=rng)
    ax, top = _axes(ax), 1.1 * paths.max(where=paths < np.inf, initial=0) or 1.0
    # A killed path leaves through the top of the picture.
    artists: list[Any] = ax.step(grid, np.minimum(paths, 2 * top), where="pre")[:8]
    labels = (
        [f"Factor {index}" for index in range(len(artists))] if len(artists) > 1 else ["Frailty"]
    )
    times, counts = np.unique(failures[failures < np.inf], return_counts=True)
    heights = np.minimum(paths[np.searchsorted(grid, times), 0], top) * (len(artists) == 1)
    sizes = counts * min(12, 500 / counts.max(initial=1))
    artists.append(
        ax.scatter(times, heights, s=sizes, c="C3", alpha=0.6, lw=0, zorder=3, clip_on=False)
    )
    labels.append(f"Defaults: {counts.sum()} of {model.dim}")
    return _finish(ax, artists, labels, xlabel="Time", ylabel="Cumulative hazard", ylim=(0, top))


def calibration(fit: Calibration, ax: Axes | None = None) -> Axes:
    """Draw a calibration's quotes against the market's."""
    if not isinstance(fit, Calibration):
        raise TypeError(f"fit must be the result of credit.calibrate, got {fit!r:.80}")
    ax, places = _axes(ax), np.arange(len(fit.quotes))
    units = np.array([quote._unit[1] for quote in fit.quotes])
    market = units * [quote._market for quote in fit.quotes]
    artists = ax.plot(places, market, "o", markersize=11, fillstyle="none")
    artists += ax.plot(places, units * fit.fitted, "x", markersize=7, color="C3")
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_locator(SymmetricalLogLocator(subs=[1, 2, 5], linthresh=1, base=10))
    ax.yaxis.set_major_formatter("{x:g}")
    ticks = [f"{quote._label}\n{quote._unit[0]}" for quote in fit.quotes]
    ax.set_xticks(places, ticks, fontsize="small", rotation=90 * (len(places) > 8))
    ax.margins(0.08)
    return _finish(ax, artists, ["Market", fit.family], ylabel="Quote")


def survival_curves(
    fit: Fit,
    times: Any,
    observed: Any = None,
    ax: Axes | None = None,
    *,
    covariates: Any = None,
    clusters: Any = None,
    entry: Any = None,
) -> Axes:
    """Draw Kaplan–Meier curves against a fit, for each margin and for the first failure.

    The first failure shows the dependence, as it comes later the more the names fail together.

    Parameters
    ----------
    fit : Fit
        From `mocopula.inference.fit`.
    times, observed, covariates, clusters, entry
        The data, as they were given to the fit. Only the first nine margins are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        With the estimates as steps, and the fit dashed. Under covariates the fit is averaged over
        the individuals. With late entry, a margin's curve starts once one in twenty has entered.

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> data = mc.datasets.retinopathy()
    >>> fit = mc.inference.fit("shared-gamma", *data, margins="weibull")
    >>> len(mc.plot.survival_curves(fit, *data, Figure().subplots()).lines)
    6
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be the result of inference.fit, got {fit!r:.80}")
    found = curves(fit, check_sample(times, observed, None, "up", covariates, clusters, entry), 9)
    ax, artists = _axes(ax), []
    for _, steps, fitted in found:
        artists += ax.step(*steps, where="post", linewidth=1)
        ax.plot(*fitted, "--", color=artists[-1].get_color())
    labels = [curve.label for curve in found]
    return _finish(
        ax,
        artists,
        labels,
        xlabel="Time",
        ylabel="Share surviving; the fit is dashed",
        ylim=(0, 1.02),
    )
