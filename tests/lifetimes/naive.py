"""The likelihood of lives written straight from SciPy's distributions, and maximised without gradients."""

import numpy as np
from scipy import optimize, stats


def loglik(law, low, high, entry=0.0, count=1.0):
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    with np.errstate(all="ignore"):
        terms = np.where(low == high, law.logpdf(low), np.log(law.sf(low) - law.sf(high)))
    return float(np.sum(count * (terms - law.logsf(entry + 0 * low))))


class Weibull:
    def __init__(self, scale, shape):
        self.scale, self.shape = scale, shape

    def logsf(self, t):
        return -((t / self.scale) ** self.shape)

    def sf(self, t):
        return np.exp(self.logsf(t))

    def logpdf(self, t):
        return np.log(self.shape / t * -self.logsf(t)) + self.logsf(t)


def maximum(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxiter": 4000}
    found = optimize.minimize(lambda v: -function(v), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun


def weibull(low, high, entry=0.0, count=1.0):
    """The scale and the shape."""
    start = [np.log(np.max(low)), 0.5]
    return np.exp(maximum(lambda v: loglik(Weibull(*np.exp(v)), low, high, entry, count), start)[0])


def distribution(name, values):
    if name == "normal":
        return stats.truncnorm(-values["mean"] / values["sd"], np.inf, values["mean"], values["sd"])
    return {
        "weibull": lambda: stats.weibull_min(values["shape"], scale=values["scale"]),
        "exponential": lambda: stats.expon(scale=values["mean"]),
        "lognormal": lambda: stats.lognorm(values["sigma"], scale=values["median"]),
        "gamma": lambda: stats.gamma(values["shape"], scale=values["scale"]),
    }[name]()
