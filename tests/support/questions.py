"""Every public question that a model of failure times answers, as lists of figures."""

import numpy as np

import mocopula as mc
from mocopula import credit, risk

NOTIONAL, RECOVERY = np.array([1, 3, 2, 1, 2, 4]), np.array([0.1, 0.7, 0.4, 0.4, 0.2, 0.5])
RATE = 0.03


def timed(model):
    """Return a model of failure times: a copula gets margins."""
    is_bare = isinstance(model, mc.Copula)
    return model.with_margins(np.resize([0.3, 0.3, 0.5], model.dim)) if is_bare else model


def has_copula(model):
    # A subclass may give its margins as bare numbers.
    margins = mc.IndependenceCopula(model.dim).with_margins(model.margins).margins
    return not any(margin.has_atom for margin in margins)


class Asked:
    """A law as it was written, with the way back to the names and the unit of another writing.

    The original name i is this model's name ``places[i]``, and a year is `unit` here.
    """

    def __init__(self, model, places=None, unit=1.0, hazard=None, **how):
        self.model, self.unit, self.hazard = model, unit, hazard
        self.how = {"n": 20_000, "rng": 1} | how
        self.dim = model.dim
        self.places = np.arange(self.dim) if places is None else np.asarray(places)
        self.pair = self.places[[0, -1]].tolist()

    def placed(self, values):
        return np.asarray(values)[..., : self.dim][..., np.argsort(self.places)]

    def book(self, is_like=False):
        amounts = (1.0, 0.4) if is_like else (self.placed(NOTIONAL), self.placed(RECOVERY))
        return credit.Portfolio(self.hazard, *amounts, size=self.dim)

    def contracts(self):
        # Premium dates would not scale with the unit, so these contracts have one payment.
        maturity = 0.8 * self.unit
        swaps = [credit.NthToDefault(rank, maturity) for rank in sorted({1, min(2, self.dim)})]
        return [*swaps, credit.Tranche(0.1, 0.3, maturity, frequency=1)]

    def probabilities(self):
        rng = np.random.default_rng(0)
        x, gaps = (self.placed(each) * self.unit for each in rng.uniform(0.2, 2, (2, 2, 6)))
        model = self.model
        return [
            *model.sf(x),
            *model.cdf(x),
            *model.probability(x / 4, x + gaps),
            *model.count_pmf(1.3 * self.unit),
            *model.marginal(self.pair).cdf(np.array([0.4, 0.9]) * self.unit)[None],
        ]

    def measures(self):
        model, pair = self.model, self.pair
        return [
            model.kendall_tau(*pair, **self.how),
            model.spearman_rho(*pair, **self.how),
            model.tie_probability(pair, **self.how),
            *(() if "method" in self.how else model.tail_dependence(*pair)),
        ]

    def losses(self):
        loss = credit.loss_distribution(self.book(), self.model, 0.8 * self.unit, **self.how)
        parts = loss.shortfall_contributions(0.9)
        return [
            loss.mean(),
            loss.sf(1.0),
            loss.value_at_risk(0.9),
            loss.expected_shortfall(0.9),
            *(parts[place] for place in self.places),
        ]

    def like_prices(self, is_like=True):
        deal = self.contracts(), self.book(is_like), self.model, RATE / self.unit
        return [price.protection for price in credit.price(*deal, **self.how)]

    def prices(self):
        return [*self.like_prices(), *self.like_prices(False)]

    def sensitivities(self):
        *swaps, tranche = self.contracts()
        figures = []
        for contracts, book in ((swaps, self.book(True)), ([tranche], self.book())):
            for each in credit.greeks(contracts, book, self.model, RATE / self.unit, **self.how):
                figures += [scaled(each.hazard[place], 1 / self.unit) for place in self.places]
                figures += [scaled(each.rate, 1 / self.unit), scaled(each.maturity, self.unit)]
        return figures

    def risks(self):
        model, how = self.model, self.how
        times = [
            measure(model, 0.8, of, **how)
            for measure in (risk.value_at_risk, risk.conditional_tail_expectation)
            for of in (self.pair[0], "first", "last")
        ]
        times.append(risk.solvency_bonus(model, 0.7 * self.unit, *self.pair, **how))
        correlation = risk.pearson_correlation(model, *self.pair, **how)
        return [*(scaled(each, 1 / self.unit) for each in times), correlation]


QUESTIONS = ["probabilities", "measures", "losses", "prices", "sensitivities", "risks"]


def scaled(estimate, factor):
    return mc.Estimate(estimate * factor, estimate.error * factor, estimate.simulated)


def disagreements(found, expected):
    """List the figures that differ by more than their errors: 4.5 of a simulated one's."""

    def reach(figure):
        return getattr(figure, "error", 0) * (4.5 if getattr(figure, "simulated", False) else 1)

    return [
        (place, one, other)
        for place, (one, other) in enumerate(zip(found, expected, strict=True))
        if one != other and not abs(one - other) <= reach(one) + reach(other) + 1e-11 * abs(other)
    ]
