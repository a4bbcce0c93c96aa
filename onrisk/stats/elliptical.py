"""The Gaussian and Student t copulas, at two cumulative hazards a and b.

Neither has a closed joint survival, but its derivative in the correlation has one. With
ρ = tanh z and scores x and y,

    ∂F̄/∂z = g(Q) / (2π cosh z),   Q = ((x + y)²(1 + e^−2z) + (x − y)²(1 + e^2z)) / 4,

where g(Q) is exp(−Q/2), or (1 + Q/ν)^(−ν/2) for any real ν. Integrating up from ρ = −1, or from
independence, adds only positive terms, so a small survival keeps its relative precision. The t
has no independence to start from; where ρ is strong it comes down from ρ = 1, which is nearer.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from onrisk.arrays import Floats

_SPLINE_KNOTS = 200
_STRONG = 0.5


def gaussian_survival(a: Floats, b: Floats, rho: float) -> Floats:
    x, y = _normal_score(a), _normal_score(b)
    if rho >= 0:
        return np.exp(-a) * np.exp(-b) + _integrate(x, y, _from_zero(rho), _gaussian_kernel)
    return _countermonotone(a, b) + _integrate(x, y, _from_minus_one(rho, 40), _gaussian_kernel)


def gaussian_log_density(a: Floats, b: Floats, rho: float) -> Floats:
    x, y = _normal_score(a), _normal_score(b)
    return (x**2 + y**2 - _distance(x, y, rho) - np.log1p(-(rho**2))) / 2


def student_survival(a: Floats, b: Floats, rho: float, df: float) -> Floats:
    def kernel(distance: Floats) -> Floats:
        return np.exp(np.maximum(-df / 2 * np.log(1 + distance / df), -700.0))

    x, y = _student_score(a, df), _student_score(b, df)
    if rho > _STRONG:
        # Reflecting y turns the stretch from ρ to 1 into one from −1 to −ρ.
        return np.exp(-np.maximum(a, b)) - _integrate(x, -y, _from_minus_one(-rho, 20), kernel)
    below = _countermonotone(a, b) + _integrate(x, y, _from_minus_one(min(rho, 0.0), 40), kernel)
    return below + _integrate(x, y, _from_zero(rho), kernel) if rho > 0 else below


def student_log_density(a: Floats, b: Floats, rho: float, df: float) -> Floats:
    x, y = _student_score(a, df), _student_score(b, df)
    constant = np.log(df / 2) - 2 * np.log(special.poch(df / 2, 0.5)) - np.log1p(-(rho**2)) / 2
    margins = (df + 1) / 2 * (np.log1p(x**2 / df) + np.log1p(y**2 / df))
    return constant + margins - (df + 2) / 2 * np.log1p(_distance(x, y, rho) / df)


def _distance(x: Floats, y: Floats, rho: float) -> Floats:
    return (x - rho * y) ** 2 / (1 - rho**2) + y**2


def _gaussian_kernel(distance: Floats) -> Floats:
    # Stopping short of underflow keeps exp on its fast path.
    return np.exp(np.maximum(-distance / 2, -700.0))


def _countermonotone(a: Floats, b: Floats) -> Floats:
    return np.maximum(np.exp(-a) + np.expm1(-b), 0.0)


@cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _from_zero(rho: float) -> tuple[Floats, Floats]:
    """Nodes in z, with weights for dz / cosh z, from correlation 0 up to `rho`."""
    top, (nodes, weights) = np.arctanh(rho), _gauss_legendre(16)
    return top * nodes, top * weights / np.cosh(top * nodes)


def _from_minus_one(rho: float, count: int) -> tuple[Floats, Floats]:
    """The same from −1, in the angle arccos(−ρ), crowded towards the steep end."""
    top, (nodes, weights) = np.arccos(-rho), _gauss_legendre(count)
    return np.log(np.tan(top * nodes**2 / 2)), 2 * top * nodes * weights


def _integrate(
    x: Floats, y: Floats, rule: tuple[Floats, Floats], kernel: Callable[[Floats], Floats]
) -> Floats:
    along, across = (x + y) ** 2 / 4, (x - y) ** 2 / 4
    total = np.zeros_like(along)
    for z, weight in zip(*rule, strict=True):
        total += weight * kernel(along * (1 + np.exp(-2 * z)) + across * (1 + np.exp(2 * z)))
    return total / (2 * np.pi)


def _normal_score(a: Floats) -> Floats:
    return -special.ndtri_exp(-a)


def _student_score(a: Floats, df: float) -> Floats:
    """The t quantile. It is slow, so many points are read from a spline through a few."""
    if a.size <= 2 * _SPLINE_KNOTS or np.ptp(a) < 1e-6 * a.max():
        return _exact_student_score(a, df)
    from scipy.interpolate import CubicSpline

    position = np.log(a)
    knots = np.linspace(position.min(), position.max(), _SPLINE_KNOTS)
    spline = CubicSpline(knots, np.arcsinh(_exact_student_score(np.exp(knots), df)))
    return np.sinh(spline(position))


def _exact_student_score(a: Floats, df: float) -> Floats:
    below, above = -np.expm1(-a), np.exp(-a)
    return np.sign(above - below) * special.stdtrit(df, np.minimum(below, above))
