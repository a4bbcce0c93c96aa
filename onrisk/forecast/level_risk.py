"""Future moves in the level of claims: a random walk and rare jumps, each with a mean of 1.

One calm book cannot show how far a level may move. So the settings hold a judgement, checked
against real books, and the book's own history updates that by credibility.
"""

import numpy as np

from onrisk.arrays import Floats
from onrisk.basis.calendar_effects import LevelHistory
from onrisk.settings.basis import SimulationSettings
from onrisk.stats.regression.level_shifts import JUMPS_A_YEAR, MOVE_SDS

#: A book with this many years, and plenty of claims, counts for as much as the prior.
_CREDIBLE_YEARS = 8.0
#: Telling a calm level from one that walks by 5% a year takes over 1,000 claims a year.
_CREDIBLE_CLAIMS = 10_000


def level_factors(
    history: LevelHistory | None,
    settings: SimulationSettings,
    size: float,
    shape: tuple[int, int],
    random: np.random.Generator,
) -> Floats:
    """A factor on cost by scenario and quarter. `size` scales the prior's moves."""
    variance, jumps = (size * settings.level_sd) ** 2, settings.jumps_a_year
    if history is not None and settings.level_sd:
        own = history.walk_sd**2
        variance = max(variance + _credibility(history) * (own - variance), own)
    if history is not None and jumps:
        jumps += _credibility(history) * (history.jumps / history.years - jumps)

    # The same draws whatever the history, so that a scenario is one world for every method.
    normal, uniform = random.standard_normal(shape), random.random(shape)
    chances = np.cumsum(JUMPS_A_YEAR) / JUMPS_A_YEAR.sum() * jumps / 4
    jump_variances = np.r_[(size * MOVE_SDS) ** 2, 0][np.searchsorted(chances, uniform)]
    step_variances = variance / 4 + jump_variances
    if history is not None and settings.level_sd:
        step_variances[:, 0] += (variance - history.walk_sd**2) * _years_behind(history)
    return np.exp(np.cumsum(np.sqrt(step_variances) * normal - step_variances / 2, axis=1))


def _credibility(history: LevelHistory) -> float:
    years = history.years * history.claims / (history.claims + _CREDIBLE_CLAIMS)
    return years / (years + _CREDIBLE_YEARS)


def _years_behind(history: LevelHistory) -> float:
    """How many years of a faster walk than the fit's own would not show yet in its level.

    The fit is a Kalman filter with a gain of k = √(variance · claims) a year, which trails such a
    walk by 1 / 2k years. At worst it is the mean of the past, which trails by a third of it.
    """
    gain = history.walk_sd * np.sqrt(history.claims / history.years)
    return float(1 / (2 * gain + 3 / history.years))
