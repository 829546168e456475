"""The bundled portfolio's loss tails at Kendall's tau 0.4."""

import mocopula as mc
from mocopula import plot

book = mc.datasets.health_care_portfolio()
plot.loss_tails(
    {
        family: mc.credit.loss_distribution(book, mc.from_kendall_tau(family, 0.4, 75), rng=1)
        for family in ("independent", "gaussian", "gamma", "armageddon")
    }
)
