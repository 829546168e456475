"""Comparisons of draws and of tiny numbers with an exact law."""

import itertools

import numpy as np
from mpmath import mp
from scipy import stats

# The chance that one comparison of a correct sampler fails, had the seed been another.
FALSE_ALARM = 1e-6


def assert_frequencies(counts, n, probabilities):
    """Check counts out of n against exact probabilities, each by its binomial tails."""
    counts, probabilities = np.asarray(counts), np.asarray(probabilities, dtype=float)
    assert ((probabilities >= 0) & (probabilities <= 1 + 1e-12)).all()
    law = stats.binom(n, np.minimum(probabilities, 1))
    tails = np.minimum(law.cdf(counts), law.sf(counts - 1))
    worst = np.argmin(tails)
    assert tails.min() > FALSE_ALARM / tails.size, (
        f"frequency {np.ravel(counts / n)[worst]} for probability {probabilities.flat[worst]}"
    )


def assert_events(happened, probabilities):
    assert_frequencies(happened.sum(axis=0), len(happened), probabilities)


def assert_counts(counts, pmf):
    """Check integer draws against their law: each value, and each cumulative sum."""
    seen = np.bincount(counts, minlength=len(pmf))
    assert_frequencies(seen, len(counts), pmf)
    assert_frequencies(np.cumsum(seen)[:-1], len(counts), np.cumsum(pmf)[:-1])


def assert_uniform(values):
    """Check the body by Kolmogorov and Smirnov's test, and both tails by their counts."""
    assert stats.kstest(values, "uniform").pvalue > FALSE_ALARM
    tails = np.array([1e-4, 1e-3, 1e-2])
    assert_events(values[:, None] < tails, tails)
    assert_events(values[:, None] > 1 - tails, tails)


def assert_mean(values, expected):
    gaps = values - expected
    assert (np.abs(gaps.mean(axis=0)) <= 5 * gaps.std(axis=0) / np.sqrt(len(gaps)) + 1e-12).all()


def assert_relative(computed, exact, tolerance, floor=1e-280):
    """Check the relative error of every entry above the floor, and that the others stay tiny."""
    computed, exact = np.asarray(computed), np.asarray(exact, dtype=float)
    large = np.abs(exact) > floor
    assert np.abs(computed[large] / exact[large] - 1).max() < tolerance
    assert (np.abs(computed[~large]) < 2 * floor).all()


def box_by_differences(log_survival, lower, upper):
    """Return a box's mass by inclusion–exclusion in 400 digits, from a function of mpmath."""
    with mp.workdps(400):
        total = mp.zero
        for picks in itertools.product([0, 1], repeat=len(lower)):
            corner = np.where(picks, upper, lower)
            if np.isfinite(corner).all():
                total += (-1) ** sum(picks) * mp.exp(log_survival([*map(mp.mpf, corner)]))
        return float(total)
