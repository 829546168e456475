"""Portfolio losses."""

import mocopula as mc

from .ratios import floors


class BundledPortfolio:
    unit = "floors"

    def track_scenarios(self) -> float:
        book, model = mc.datasets.health_care_portfolio(), mc.from_kendall_tau("gamma", 0.4, 75)
        return floors(lambda: mc.credit.loss_distribution(book, model, n=100_000), 7_500_000)
