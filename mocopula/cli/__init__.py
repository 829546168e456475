"""The ``mocopula`` command."""

import argparse
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NoReturn

import mocopula
from mocopula.cli import _calibrate, _fit, _price, _risk, _sample
from mocopula.core._checks import SIMULATE_INSTEAD
from mocopula.core._methods import OR_BY_METHOD

__all__ = ["main"]

_COMMANDS = {
    "risk": _risk,
    "price": _price,
    "calibrate": _calibrate,
    "fit": _fit,
    "sample": _sample,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _parser() -> argparse.ArgumentParser:
    layout: Any = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    examples = "".join(f"\n  mocopula {command.EXAMPLE}" for command in _COMMANDS.values())
    parser = _Parser(
        prog="mocopula", description="Dependent failure times and their risk.",
        epilog=f"examples:{examples}", **layout,
    )  # fmt: skip
    parser.add_argument("--version", action="version", version=f"mocopula {mocopula.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, command in _COMMANDS.items():
        texts: Any = {"help": command.SUMMARY, "description": command.SUMMARY}
        command.declare(
            commands.add_parser(
                name, epilog=f"example:\n  mocopula {command.EXAMPLE}", **texts, **layout
            )
        )
    return parser


def _say(kind: str, message: Any) -> None:
    text = re.sub(r'method="([\w-]+)"', r"--method \1", " ".join(str(message).splitlines()))
    print(f"mocopula: {kind}: {text}", file=sys.stderr)


def _unwind_on_signals(stack: ExitStack) -> None:
    """Make a request to terminate remove the temporary files, as Ctrl-C does."""
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, n) for n in ("SIGTERM", "SIGHUP") if hasattr(signal, n)):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, lambda number, _: sys.exit(128 + number))
                stack.callback(signal.signal, number, signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``mocopula`` command from Python, and return its exit status.

    Results go to standard output, and warnings and errors to standard error. :doc:`/command`
    describes the subcommands ``risk``, ``price``, ``calibrate``, ``fit`` and ``sample``.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words of the command line, without the program's name. By default, ``sys.argv[1:]``.

    Returns
    -------
    int
        The exit status: 0 on success, 2 after an error, and 130 after Ctrl-C.

    Raises
    ------
    SystemExit
        With the status 0 after ``--help`` or ``--version``, and with 2 if the arguments cannot be
        parsed.

    See Also
    --------
    mocopula.credit.loss_distribution, mocopula.credit.price, mocopula.inference.fit

    Examples
    --------
    >>> import contextlib
    >>> import io
    >>> from mocopula import cli
    >>> with contextlib.redirect_stdout(io.StringIO()) as output:
    ...     status = cli.main(["fit", "--family", "marshall-olkin"])
    >>> status, "marshall-olkin" in output.getvalue()
    (0, True)
    """
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), ExitStack() as stack:
            _unwind_on_signals(stack)
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            _COMMANDS[options.command].run(options, stack)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has seen enough. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        message = str(error) or ("out of memory" if isinstance(error, MemoryError) else repr(error))
        if isinstance(error, OSError) and error.filename is not None:
            message = f"{error.filename}: {error.strerror}"
        _say("error", message.replace(SIMULATE_INSTEAD + OR_BY_METHOD, 'use method="monte-carlo"'))
        return 2
    return 0
