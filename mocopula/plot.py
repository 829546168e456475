"""Pictures. They need Matplotlib: ``pip install "mocopula[plot]"``."""

from collections.abc import Mapping

import numpy as np

try:
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError('plots need Matplotlib: pip install "mocopula[plot]"') from error

from mocopula.credit import LossDistribution

__all__ = ["loss_tails"]


def loss_tails(losses: Mapping[str, LossDistribution], ax: Axes | None = None) -> Axes:
    """Draw P(loss > x) on a log scale, down to 1e-6 or to the last ten scenarios.

    Parameters
    ----------
    losses : mapping
        From each curve's label to its loss distribution.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, the current axes.
    """
    if not isinstance(losses, Mapping) or not losses:
        raise TypeError(f"losses must map labels to loss distributions, got {losses!r:.80}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    lines = []
    for loss in losses.values():
        x = np.linspace(0, loss.value_at_risk(max(0.5, 1 - max(10 * loss._resolution, 1e-6))), 1000)
        tail = loss.sf(x)
        lines += ax.step(x, np.where(tail > 0, tail, np.nan), where="post")
    ax.set(yscale="log", xlabel="Loss", ylabel="Probability of a larger loss")
    ax.set_xlim(left=0)
    ax.grid(alpha=0.3)
    # Labels are set afterwards: Matplotlib hides "_name" and reads "$...$" as a formula.
    legend = ax.legend(lines, ["label"] * len(lines))
    for text, label in zip(legend.get_texts(), losses, strict=True):
        text.set(text=str(label), parse_math=False)
    return ax
