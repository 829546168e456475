"""``mocopula fit``."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from importlib.resources import as_file, files
from typing import Any

from mocopula import inference
from mocopula._tables import any_columns
from mocopula._tables.reading import located
from mocopula.cli import _options, _output
from mocopula.cli._calibrate import share
from mocopula.cli._layout import NONE, Layout
from mocopula.inference._baselines import BASELINES
from mocopula.inference._dependence import OWN_FAMILIES

SUMMARY = "a family fitted to lifetimes, or to counts of defaults"
EXAMPLE = "fit kidney.csv --family shared-gamma --margins weibull --covariates age sex"


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--family", nargs="+", action="extend", metavar="NAME",
        help=f"{', '.join(OWN_FAMILIES)}, {_options.FAMILY_HELP}. Several are compared (default: "
        "gaussian for counts and ranks, else shared-gamma)")  # fmt: skip
    add("--margins", choices=list(BASELINES), default="exponential", help="(default: exponential)")
    add("--ranks", action="store_true", help="fit a copula to the ranks, with no margins")
    add(
        "--structure",
        choices=["exchangeable", "factor", "full"],
        default="exchangeable",
        help="with --ranks",
    )
    add("--factors", type=int, default=1, metavar="K", help="with --structure factor (default: 1)")
    add("--df", type=share, default=4.0, metavar="DF|fit", help="for t (default: 4)")
    add("--resolution", type=float, metavar="STEP", help="to which the times were rounded")
    add("--rounding", choices=["up", "nearest", "down"], default="up", help="(default: up)")
    add(
        "--plot",
        metavar="FILE",
        help="draw Kaplan–Meier curves against the fit, to .png, .svg or .pdf",
    )
    _options.declare_file(
        parser,
        "a row for each set of names, individual or period (default: the retinopathy study)",
    )
    add = parser.add_argument_group("columns, where their titles do not tell").add_argument
    add("--times", nargs="+", metavar="TITLE", help="a column for each name, or one with --cluster")
    for role, text in (
        ("observed", "1 for a failure"),
        ("censored", "1 for a censored time"),
        ("entry", "the time of entry"),
    ):
        add(
            f"--{role}",
            nargs="+",
            metavar="TITLE",
            help=f"for each of the times: {text}, or {NONE}",
        )
    add("--covariates", nargs="+", metavar="TITLE", help="numbers or categories")
    add("--cluster", metavar="TITLE", help="the labels that join individuals")
    for role in "defaults", "obligors", "period", "rating":
        add(f"--{role}", metavar="TITLE", help="for counts")


def _layout(options: Namespace, stack: ExitStack) -> Layout:
    path = options.file
    if path is None:
        _options.refuse_swallowed_file(
            options, "family", "times", "observed", "censored", "entry", "covariates"
        )
        path = stack.enter_context(as_file(files("mocopula.datasets") / "retinopathy_197.csv"))
    with located(str(options.file or "the bundled data")):
        return Layout(any_columns.read_any(path, **_options.reading(options)), options)


def _fits(options: Namespace, layout: Layout, data: Any) -> list[inference.Fit]:
    default = "gaussian" if layout.has_counts or options.ranks else "shared-gamma"
    families = options.family or [default]
    own: dict[str, dict[str, Any]] = {
        name: {"df": options.df} if name.removeprefix("survival-") == "t" else {}
        for name in families
    }
    if options.df != 4 and not any(own.values()):
        raise ValueError("--df goes with --family t")
    if not options.ranks and (options.structure != "exchangeable" or options.factors != 1):
        raise ValueError("--structure and --factors go with --ranks")
    if layout.has_counts:
        fits = [inference.fit_counts(name, *data, **own[name]) for name in own]
        return sorted(fits, key=lambda fit: fit.aic or 0.0)
    is_lone = len(data["times"].columns) == 1 and "clusters" not in data
    if is_lone and set(families) != {"independent"}:
        raise ValueError(
            "one column of times shows no dependence; name the labels that join its rows with "
            "--cluster, or more columns with --times"
        )
    shared = {
        "resolution": options.resolution,
        "rounding": options.rounding,
        "margins": options.margins,
    }
    if options.ranks:
        if unused := sorted(set(data) - {"times"}):
            raise ValueError(
                f"--ranks takes complete data, but the file has {' and '.join(unused)}"
            )
        shared = {}
        for name in own:
            if name.removeprefix("survival-") in ("gaussian", "t") or len(own) == 1:
                own[name] |= {"structure": options.structure, "factors": options.factors}
    if len(own) > 1:
        return list(inference.compare(own.items(), **data, **shared))
    ((name, keywords),) = own.items()
    if options.ranks:
        return [inference.fit_copula(name, data["times"], **keywords)]
    return [inference.fit(name, **data, **shared, **keywords)]


def _records(fit: inference.Fit) -> list[_output.Record]:
    totals = {"log_likelihood": fit.log_likelihood, "aic": fit.aic, "bic": fit.bic}
    return [
        {
            "family": fit.family,
            "parameter": str(name),
            "estimate": value,
            "standard_error": error,
            "low": low,
            "high": high,
            "derived": derived,
        }
        | totals
        for derived in (False, True)
        for (name, (value, error)), (low, high) in zip(
            fit._figures(derived).items(),
            fit.confidence_intervals(derived=derived).values(),
            strict=True,
        )
    ]


def _refuse_unused(options: Namespace, has_counts: bool) -> None:
    given = {"margins": options.margins != "exponential", "resolution": options.resolution}
    of_times = "ranks", "times", "observed", "censored", "entry", "covariates", "cluster"
    given |= {name: getattr(options, name) for name in of_times if has_counts}
    if (has_counts or options.ranks) and (unused := [name for name in given if given[name]]):
        raise ValueError(f"--{unused[0]} does not go with {'counts' if has_counts else '--ranks'}")


def run(options: Namespace, stack: ExitStack) -> None:
    layout = _layout(options, stack)
    _refuse_unused(options, layout.has_counts)
    with located(str(options.file or "the bundled data")):
        data: Any = layout.counts() if layout.has_counts else layout.lifetimes()
    if options.plot and (layout.has_counts or options.ranks):
        raise ValueError("--plot draws lifetimes with their margins, so not counts or ranks")
    draw = _output.open_plot(options.plot, stack)
    print(layout.describe(), file=sys.stdout if options.format == "table" else sys.stderr)
    fits = _fits(options, layout, data)
    if options.plot:
        draw("survival_curves", fits[0], repr(fits[0]).splitlines()[0], **data)
    table = "\n\n".join(map(repr, [inference.Comparison(fits)] * (len(fits) > 1) + fits[:1]))
    records = [record for fit in fits for record in _records(fit)]
    _output.show(options.format, records, table, family=fits[0].family, converged=fits[0].converged)
