"""The Gaussian and Student t copulas, at two cumulative hazards a and b.

Neither has a closed joint survival, but its derivative in the correlation has one. With
ρ = tanh z and scores x and y,

    ∂F̄/∂z = g(Q) / (2π cosh z),   Q = ((x + y)²(1 + e^−2z) + (x − y)²(1 + e^2z)) / 4,

where g(Q) is exp(−Q/2), or (1 + Q/ν)^(−ν/2) for any real ν. Integrating up from ρ = −1, or from
independence, adds only positive terms, so a small survival keeps its relative precision.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from onrisk.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_SPLINE_KNOTS = 200


def gaussian_survival(a: Floats, b: Floats, rho: float) -> Floats:
    x, y = _normal_score(a), _normal_score(b)
    if rho >= 0:
        return np.exp(-a) * np.exp(-b) + _integrate(x, y, _above_zero(rho), _gaussian_kernel)
    return _countermonotone(a, b) + _integrate(x, y, _below_zero(rho), _gaussian_kernel)


def gaussian_log_density(a: Floats, b: Floats, rho: float) -> Floats:
    x, y = _normal_score(a), _normal_score(b)
    return (x**2 + y**2 - _distance(x, y, rho) - np.log1p(-(rho**2))) / 2


def student_survival(a: Floats, b: Floats, rho: float, df: float) -> Floats:
    def kernel(distance: Floats) -> Floats:
        return np.exp(-df / 2 * np.log(1 + distance / df))

    x, y = _student_score(a, df), _student_score(b, df)
    survival = _countermonotone(a, b) + _integrate(x, y, _below_zero(min(rho, 0.0)), kernel)
    return survival + _integrate(x, y, _above_zero(rho), kernel) if rho > 0 else survival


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


def _above_zero(rho: float) -> tuple[Floats, Floats]:
    """Nodes in z, with weights for dz / cosh z, from correlation 0 up to `rho`."""
    top = np.arctanh(rho)
    return top * _NODES, top * _WEIGHTS / np.cosh(top * _NODES)


def _below_zero(rho: float) -> tuple[Floats, Floats]:
    """The same from −1 up to `rho`, in the angle arccos(−ρ), crowded towards the steep end."""
    top = np.arccos(-rho)
    return np.log(np.tan(top * _NODES**2 / 2)), 2 * top * _NODES * _WEIGHTS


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
