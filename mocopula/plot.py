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
    """Draw a scatter plot of two columns of a sample, with the ties in another colour.

    The legend gives the shares of the rows in which the two names fail apart, and together. Rows in
    which one of them never fails are not drawn, and the legend gives their share too.

    Parameters
    ----------
    sample : array_like or data frame of shape (n, dim)
        Failure times, or draws from a copula.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.
    i, j : int, default 0 and 1
        The positions of the columns on the horizontal and on the vertical axis.
    names : sequence of str, optional
        A label for each of the ``dim`` columns. By default, a data frame's own column titles.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    mocopula.DependenceModel.sample

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> sample = mc.from_kendall_tau("gamma", 0.4, 2).sample(500, rng=1)
    >>> ax = plot.pairs(sample, ax=Figure().subplots(), names=["Pump", "Valve"])
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Pump', 'Valve')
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
    """Draw the probability that a portfolio's loss exceeds each amount, on a logarithmic scale.

    A band shows two errors on either side. A curve ends at a probability of 1e-6, or at the ten
    largest scenarios of a simulation if those come first.

    Parameters
    ----------
    losses : mocopula.credit.LossDistribution or mapping
        One loss distribution, or a mapping from legend labels to several.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    contributions, mocopula.credit.loss_distribution

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> book = mc.credit.Portfolio(default_probability=0.02, size=20)
    >>> loss = mc.credit.loss_distribution(book, mc.GaussianCopula(0.3, 20))
    >>> plot.loss_tails({"Gaussian": loss}, ax=Figure().subplots()).get_ylabel()
    'Probability of a larger loss'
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
    """Draw the largest contributions to the expected shortfall as horizontal bars.

    Error bars show two errors on either side.

    Parameters
    ----------
    losses : mocopula.credit.LossDistribution or mapping
        One loss distribution, or a mapping from legend labels to several of the same portfolio.
    level : float
        The confidence level of the expected shortfall, between 0 and 1, such as 0.999.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.
    by : sequence, optional
        A label for each name, such as the portfolio's ``sectors`` or ``names``. Names with the same
        label share a bar.
    most : int, default 25
        How many of the largest contributions get a bar of their own. The rest share a last bar.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    loss_tails, mocopula.credit.LossDistribution.shortfall_contributions

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> book = mc.credit.Portfolio(0.1, [1, 1, 3], sectors=["oil", "oil", "gas"])
    >>> loss = mc.credit.loss_distribution(book, mc.GaussianCopula(0.3, 3))
    >>> ax = plot.contributions(loss, 0.99, ax=Figure().subplots(), by=book.sectors)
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
    """Draw the exact distribution of the number of failures by a time, on a logarithmic scale.

    Probabilities of 1e-12 or less are not drawn.

    Parameters
    ----------
    models : DependenceModel or mapping
        One model, or a mapping from legend labels to several.
    t : float
        The time up to which failures count, on the models' own scale. For a copula it is each
        name's probability of failure.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    mocopula.NoExactMethodError
        If a model has no feasible exact method for this distribution.

    See Also
    --------
    shock_sizes, mocopula.DependenceModel.count_pmf

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> models = {name: mc.from_kendall_tau(name, 0.3, 20) for name in ("gamma", "stable")}
    >>> plot.count_laws(models, 0.1, ax=Figure().subplots()).get_xlabel()
    'Number of failures by time 0.1'
    """
    t = _checks.check_number("t", t)
    laws = {
        label: model.count_pmf(t)
        for label, model in _labelled("models", models, DependenceModel).items()
    }
    return _laws(_axes(ax), laws, 0, f"Number of failures by time {t:g}")


def shock_sizes(
    models: DependenceModel | Mapping[str, DependenceModel], ax: Axes | None = None
) -> Axes:
    """Draw the distribution of the number of names that fail in the first shock.

    The scale is logarithmic, and probabilities of 1e-12 or less are not drawn.

    Parameters
    ----------
    models : mocopula.LevyFrailty, mocopula.ExchangeableMarshallOlkin or mapping
        One model, or a mapping from legend labels to several. A model may have been given another
        margin by ``with_margins``, if that is the same for all names.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If a model is of another kind.

    See Also
    --------
    count_laws, frailty_path

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> ax = plot.shock_sizes(mc.from_kendall_tau("gamma", 0.3, 20), ax=Figure().subplots())
    >>> ax.get_xlabel()
    'Number of names that the first shock fails'
    """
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
    """Draw one random path of a frailty model's latent factors, with the failures that it causes.

    The area of a marker grows with the number of names that fail at that time. Paths are sampled at
    1,000 even steps, and at most eight factors are drawn. A path that jumps to infinity leaves
    through the top of the picture.

    Parameters
    ----------
    model : mocopula.FrailtyModel
        The model, with its own margins: a result of ``with_margins`` is not accepted.
    horizon : float
        The positive time at which the path ends, on the model's own scale.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.
    rng : int or numpy.random.Generator, optional
        The seed or generator of the path.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    shock_sizes, mocopula.FrailtyModel.latent_paths

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> model = mc.from_kendall_tau("gamma", 0.3, 20)
    >>> plot.frailty_path(model, 2.0, ax=Figure().subplots(), rng=1).get_ylabel()
    'Cumulative hazard'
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
    """Draw the quotes of a calibrated model against those of the market.

    The market's quotes are circles, and the model's are crosses. Upfronts are in percent, and
    spreads in basis points. The scale is logarithmic above 1.

    Parameters
    ----------
    fit : mocopula.credit.Calibration
        The result of `mocopula.credit.calibrate`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    mocopula.credit.calibrate

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> index = mc.credit.TrancheQuote(0, 1, maturity=5, spread=0.006)
    >>> fit = mc.credit.calibrate([index], "independent", size=10, discount=0.03)
    >>> ax = plot.calibration(fit, ax=Figure().subplots())
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Market', 'independent']
    """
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

    The Kaplan–Meier estimates are steps, and the fitted curves are dashed. The curve of the first
    failure in a row shows the dependence, because that failure comes later the more the names fail
    together. Pass the data as they were given to the fit.

    Parameters
    ----------
    fit : mocopula.inference.Fit
        The result of `mocopula.inference.fit`.
    times : array_like or data frame
        The time of each failure, or of its censoring, in any one unit. The shape is ``(n, dim)``,
        with a row for each group of names, or ``(n,)`` with `clusters`.
    observed : array_like or data frame of bool, optional
        True where the failure was observed, and False where the time is right-censored, in the
        shape of `times`. By default every failure was observed.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot's current axes.
    covariates : data frame, mapping or array_like of shape (n, p), optional
        The covariates of the fit. The fitted curves are averaged over the individuals.
    clusters : array_like of shape (n,), optional
        The label of each individual's cluster, for data with a row for each individual.
    entry : array_like or data frame, optional
        The time at which each name came under observation, in the shape of `times`, or one for each
        row. A margin's curve then starts once one in twenty has entered.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Only the first nine margins are drawn.

    See Also
    --------
    mocopula.inference.fit, mocopula.inference.goodness_of_fit

    Examples
    --------
    >>> import mocopula as mc
    >>> from matplotlib.figure import Figure
    >>> from mocopula import plot
    >>> times, observed = mc.datasets.retinopathy()
    >>> fit = mc.inference.fit("marshall-olkin", times, observed)
    >>> len(plot.survival_curves(fit, times, observed, ax=Figure().subplots()).lines)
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
