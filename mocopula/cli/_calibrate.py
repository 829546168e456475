"""``mocopula calibrate``."""

import math
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import asdict

from mocopula import credit, datasets
from mocopula.cli import _options, _output

SUMMARY = "a family fitted to tranche and index quotes"
EXAMPLE = "calibrate quotes.csv --family factor-shock --discount 0.035 --plot fit.png"


def share(text: str) -> float | str:
    return text if text == "fit" else float(text)


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--family", default="factor-shock", metavar="NAME",
        help=f"factor-shock (the default), or one of {_options.FAMILY_HELP}")  # fmt: skip
    add("--size", type=int, default=125, metavar="N", help="the number of names (default: 125)")
    add("--recovery", type=float, default=0.4, metavar="R", help="(default: 0.4)")
    add(
        "--response-rate",
        type=float,
        default=math.inf,
        metavar="RATE",
        help="for factor-shock (default: inf)",
    )
    add(
        "--drift",
        type=share,
        default=0.0,
        metavar="SHARE|fit",
        help="for Lévy frailties (default: 0)",
    )
    add("--plot", metavar="FILE", help="draw the fit to a .png, .svg or .pdf file")
    _options.declare_discount(parser, "0.035 for the bundled quotes, else 0")
    _options.declare_file(parser, "a row for each quote (default: the bundled iTraxx quotes)")


def run(options: Namespace, stack: ExitStack) -> None:
    if options.file is None:
        quotes, rate = datasets.itraxx_quotes(), 0.035
    else:
        quotes, rate = credit.read_quotes(options.file, **_options.reading(options)), 0.0
    draw = _output.open_plot(options.plot, stack)
    keywords = {
        name: getattr(options, name) for name in ("size", "recovery", "response_rate", "drift")
    }
    fit = credit.calibrate(
        quotes, options.family, discount=_options.discount(options, rate), **keywords
    )
    records = [
        asdict(quote) | {"quoted_as": "upfront" if quote.upfront else "spread", "fitted": fitted}
        for quote, fitted in zip(quotes, fit.fitted, strict=True)
    ]
    draw("calibration", fit, repr(fit).splitlines()[0])
    _output.show(
        options.format,
        records,
        repr(fit),
        family=fit.family,
        converged=fit.converged,
        parameters=fit.parameters,
    )
