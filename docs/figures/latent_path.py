import mocopula as mc
from mocopula import bernstein as bf
from mocopula import plot

plot.frailty_path(mc.LevyFrailty(bf.Gamma(2.0).normalized(), dim=50), horizon=3, rng=4)
