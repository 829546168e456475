"""What the manual says of each model: its use, its guide page, and how to build one of any size."""

from typing import NamedTuple

import numpy as np

import mocopula as mc
from mocopula import bernstein as bf


class Example(NamedTuple):
    """`call` builds a typical model of `dim` names, which differ where the model lets them."""

    use: str
    page: str
    call: str

    def build(self, dim: int) -> mc.DependenceModel:
        return eval(self.call, {"mc": mc, "bf": bf, "np": np, "dim": dim})


_SPREAD = "np.linspace(0.5, 1.5, dim)"
MODELS = {
    "LevyFrailty": Example(
        "Many homogeneous names under common shocks",
        "exchangeable",
        "mc.LevyFrailty(bf.Gamma(1.0), dim)",
    ),
    "FactorLevyFrailty": Example(
        "Sectors, or names of unequal sensitivity",
        "frailties",
        f"mc.FactorLevyFrailty([bf.Gamma(1.0)], {_SPREAD})",
    ),
    "AdditiveFrailty": Example(
        "Common risks that change with time",
        "frailties",
        f"mc.AdditiveFrailty([bf.TimeChanged(bf.Gamma(1.0), mc.WeibullHazard(1, 2))], {_SPREAD})",
    ),
    "SharedFrailty": Example(
        "Clusters that share an unobserved risk",
        "frailties",
        f"mc.SharedFrailty(4 * bf.Gamma(4.0), {_SPREAD})",
    ),
    "MarshallOlkin": Example(
        "Shocks that you can name, to known subsets",
        "shocks",
        "mc.MarshallOlkin({i: 1 + i / dim for i in range(dim)} | {tuple(range(dim)): 0.5})",
    ),
    "GeneralizedMarshallOlkin": Example(
        "Such shocks with any hazards",
        "shocks",
        "mc.GeneralizedMarshallOlkin(\n"
        "    dict.fromkeys(range(dim), mc.WeibullHazard(1, 2)) | {tuple(range(dim)): 0.5}\n)",
    ),
    "ExchangeableMarshallOlkin": Example(
        "A rate for each size of shock",
        "exchangeable",
        "mc.ExchangeableMarshallOlkin(1 / np.arange(1, dim + 1) ** 2)",
    ),
    "ExchangeableGeneralizedMarshallOlkin": Example(
        "A hazard for each size of shock",
        "shocks",
        "mc.ExchangeableGeneralizedMarshallOlkin([mc.WeibullHazard(dim, 2), *[0.3] * (dim - 1)])",
    ),
    "FactorShock": Example(
        "Index tranches, and failures that cluster after a delay",
        "factor_shocks",
        f"mc.FactorShock([1.0], 0.6 * {_SPREAD}[:, None], 0.2, response_rate=5)",
    ),
    "MultipleRiskFactor": Example(
        "Heavy-tailed lifetimes",
        "risk_factors",
        f"mc.MultipleRiskFactor({_SPREAD}, [3, 3], np.ones((dim, 2)), [True, False])",
    ),
    "MarkovDefault": Example(
        "Any chain on the set of failed names",
        "markov",
        "mc.MarkovDefault(\n"
        "    {((), (i,)): 1 for i in range(dim)}\n"
        "    | {((i,), tuple(range(dim))): 2 + i for i in range(dim)},\n    dim,\n)",
    ),
    "LoopingDefault": Example(
        "Failures that cause failures", "markov", f"mc.LoopingDefault({_SPREAD}, 4 / dim)"
    ),
    "UpperSemilinearCopula": Example(
        "Known diagonals of the copula",
        "semilinear",
        "mc.UpperSemilinearCopula(mc.ExtendibleSemilinearCopula(0.7, dim).diagonals)",
    ),
    "EqualDiagonalCopula": Example(
        "At most one name fails before the others",
        "semilinear",
        "mc.EqualDiagonalCopula.lowest(dim, share=0.7)",
    ),
    "ShockSemilinearCopula": Example(
        "At most one name outlives the others",
        "semilinear",
        "mc.ShockSemilinearCopula(lambda u: u ** (1 / dim), dim)",
    ),
    "ExtendibleSemilinearCopula": Example(
        "Names that fail in two groups", "semilinear", "mc.ExtendibleSemilinearCopula(0.7, dim)"
    ),
    "DirichletCopula": Example(
        "Names that fail in many groups", "semilinear", "mc.DirichletCopula(3, dim)"
    ),
    "GaussianCopula": Example(
        "The market's convention, or a full matrix",
        "classical",
        "mc.GaussianCopula.from_loadings(np.linspace(0.7, 0.9, dim))",
    ),
    "StudentTCopula": Example(
        "The same with dependence in both tails",
        "classical",
        "mc.StudentTCopula.from_loadings(np.linspace(0.7, 0.9, dim), df=4)",
    ),
    "ClaytonCopula": Example("Early failures together", "classical", "mc.ClaytonCopula(2, dim)"),
    "GumbelCopula": Example("Late failures together", "classical", "mc.GumbelCopula(2, dim)"),
    "FrankCopula": Example("No dependence in the tails", "classical", "mc.FrankCopula(6, dim)"),
    "IndependenceCopula": Example("No dependence", "classical", "mc.IndependenceCopula(dim)"),
    "ComonotoneCopula": Example("Perfect dependence", "classical", "mc.ComonotoneCopula(dim)"),
}
#: Models that have a picture, but whose abilities are those of another.
PICTURED = MODELS | {
    "JointModel": Example(
        "", "models", "mc.ClaytonCopula(2, dim).with_margins([1.0, mc.WeibullHazard(1, 3)])"
    )
}
#: The guide page of each other name, or of all that begin with a path.
PAGES = {
    "": "models",
    "ShockModel": "shocks",
    "FrailtyModel": "frailties",
    "LatentPaths": "frailties",
    "SemilinearCopula": "semilinear",
    "ArchimedeanCopula": "extending",
    "nearest_correlation": "classical",
    "from_kendall_tau": "exchangeable",
    "bernstein": "bernstein",
    "stepwise": "stepwise",
    "risk": "risk",
    "inference": "inference",
    "options": "pricing",
    "reference": "accuracy",
    "datasets": "literature",
    "plot": "gallery/index",
    "cli": "command",
    "credit": "pricing",
    "credit.Portfolio": "credit",
    "credit.loss_distribution": "credit",
    "credit.LossDistribution": "credit",
    "credit.sector_model": "credit",
    "credit.DiscountCurve": "curves",
    "credit.bootstrap_hazard": "curves",
    "credit.read_quotes": "files",
    "credit.TrancheQuote": "calibration",
    "credit.calibrate": "calibration",
    "credit.Calibration": "calibration",
    "credit.implied_correlations": "calibration",
    "credit.ImpliedCorrelations": "calibration",
} | {name: example.page for name, example in MODELS.items()}


def page_of(full_name: str) -> str:
    """Return the guide page of a public name."""
    name = full_name.removeprefix("mocopula.")
    return PAGES.get(name) or PAGES[name.rpartition(".")[0]]
