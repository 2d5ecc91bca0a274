"""The distributions that an input may have, given a few tests of it (Choi et al. 2017, Eq. 3 to 5)."""

import numpy as np
from scipy import special, stats

from crashworthy.arrays import Floats

MIN_TESTS = 3
TYPES = ("normal", "lognormal", "weibull", "gumbel")

_INVERSE_SHAPES = np.geomspace(1e-6, 10, 2000)
_WEIBULL_COVS = np.sqrt(np.expm1(special.gammaln(1 + 2 * _INVERSE_SHAPES) - 2 * special.gammaln(1 + _INVERSE_SHAPES)))


def candidate_values(tests: Floats, z: Floats, rng: np.random.Generator) -> Floats:
    """For (candidates, points) standard normal values, the input's values: each row from a distribution of its own."""
    count, n = len(z), len(tests)
    std = tests.std(ddof=1) * np.sqrt((n - 1) / rng.chisquare(n - 1, (count, 1)))
    mean = tests.mean() + std * rng.standard_normal((count, 1)) / np.sqrt(n)
    return _values(tests, mean, std, z, rng.gumbel(size=(len(TYPES), count)))


def best_fit_values(tests: Floats, z: Floats) -> Floats:
    """The same for the one likeliest distribution with the tests' own mean and std."""
    return _values(
        tests, np.array([[tests.mean()]]), np.array([[tests.std(ddof=1)]]), z[None], np.zeros((len(TYPES), 1))
    )[0]


def _values(tests: Floats, mean: Floats, std: Floats, z: Floats, chance: Floats) -> Floats:
    """The type is the likeliest after adding Gumbel `chance`, which draws it in proportion to its likelihood."""
    positive = (mean > 0) & (tests > 0).all()
    size = np.where(positive, mean, 1.0)
    sigma, spread = np.sqrt(np.log1p((std / size) ** 2)), std * np.sqrt(6) / np.pi
    inverse = np.interp(std / size, _WEIBULL_COVS, _INVERSE_SHAPES)
    laws = (
        stats.norm(mean, std),
        stats.lognorm(sigma, scale=size * np.exp(-(sigma**2) / 2)),
        stats.weibull_min(1 / inverse, scale=size / special.gamma(1 + inverse)),
        stats.gumbel_r(mean - np.euler_gamma * spread, spread),
    )
    with np.errstate(all="ignore"):
        likelihoods = np.nan_to_num([law.logpdf(tests).sum(axis=1) for law in laws], nan=-np.inf)
        likelihoods[1:3, ~positive[:, 0]] = -np.inf
        return np.choose((likelihoods + chance).argmax(axis=0)[:, None], [law.ppf(special.ndtr(z)) for law in laws])
