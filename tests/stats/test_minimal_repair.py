from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

from onrisk.stats.copulas import FAMILIES
from onrisk.stats.margins import Margin
from onrisk.stats.minimal_repair.expectation import expected_claims
from onrisk.stats.minimal_repair.fitting import NEIGHBOUR_STEP, fit_family, starting_margins
from onrisk.stats.minimal_repair.intensity import Intensity
from onrisk.stats.minimal_repair.likelihood import Claims, RepairHistory, RepairLikelihood
from onrisk.stats.minimal_repair.plane import PlaneGrid, Regions
from onrisk.stats.minimal_repair.simulation import simulate_claims

# Anderson's fit, in days and hundreds of miles.
MARGINS = Margin("weibull", 864.896, 0.903), Margin("weibull", 314.295, 0.911)
GUMBEL = Intensity("gumbel", (1 / 0.214,), *MARGINS)
TRUE = {
    "product": (),
    "amh": (0.6,),
    "clayton": (3.118,),
    "fgm": (0.6,),
    "frank": (13.373,),
    "joe": (7.48,),
    "gaussian": (0.923,),
    "student_t": (0.922, 5.0),
    "gumbel": (4.673,),
    "khoudraji_gumbel": (4.673, 0.7, 0.95),
}


def regions_of(vehicles, age=(0, 1095), usage=(0, 360), base=(0, 0)):
    return Regions(*(np.zeros(vehicles) + side for side in (*age, *usage, *base)))


def history_of(intensity, regions, seed=1, level=1.0, rates=()):
    grid, ones = PlaneGrid.over(regions, 256), np.ones(len(regions))
    random = np.random.default_rng(seed)
    claims = simulate_claims(grid, intensity.masses(grid), regions, level * ones, random, rates)
    return RepairHistory(regions, claims, np.zeros(len(regions), int), regions.age_to)


def fitted(history, family, **options):
    likelihood = RepairLikelihood.of(history, 64)
    margins = MARGINS if options.get("hold_margins") else starting_margins(likelihood, "weibull")
    return fit_family(likelihood, family, margins, **options)


def values_of(intensity):
    margins = intensity.age.scale, intensity.age.shape, intensity.usage.scale, intensity.usage.shape
    return np.array([*intensity.parameters, *margins])


def standard_errors(fit):
    steps = [values_of(near) - values_of(fit.intensity) for near in fit.neighbours]
    return np.linalg.norm(steps, axis=0) / NEIGHBOUR_STEP


def expected_of(intensity, regions, ages, level=1.0, cells=256):
    grid = PlaneGrid.over(regions, cells)
    return expected_claims(
        grid, intensity.masses(grid), regions, np.array([level]), np.array([ages])
    )[0]


def adaptive_integral(intensity, ages, usages):
    def integrand(logs):
        return np.exp(intensity.log_hazard(*np.exp(logs).T) + logs.sum(axis=1))

    low, high = np.log(np.maximum([ages, usages], 1e-5)).T
    return integrate.cubature(integrand, low, high, rtol=1e-6, atol=1e-7).estimate


@pytest.mark.parametrize("rectangles", ["to_limit", "to_claim"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_tabulated_likelihood_matches_adaptive_quadrature(family, rectangles):
    """Two claims, none, and one on cover that starts after a base warranty of 400 by 150."""
    intensity = Intensity(family, TRUE[family], *MARGINS)
    regions = regions_of(3, age=(0, [1095, 700, 1000]), base=([0, 0, 400], [0, 0, 150]))
    claims = Claims(np.array([0, 0, 2]), np.array([90.0, 610, 350]), np.array([41.0, 255, 170]))
    tops = claims.usage if rectangles == "to_claim" else [360] * 3
    claim_free = [
        ((0, 90), (0, tops[0])),
        ((90, 610), (41, tops[1])),
        ((610, 1095), (255, 360)),
        ((0, 700), (0, 360)),
        ((0, 350), (150, tops[2])),
        ((350, 1000), (170, 360)),
    ]
    exposure = sum(adaptive_integral(intensity, *sides) for sides in claim_free)
    history = RepairHistory(regions, claims, np.zeros(3, int), regions.age_to)
    value, log_hazard = RepairLikelihood.of(history, 128, rectangles).evaluate(intensity)
    assert log_hazard.sum() - value == pytest.approx(exposure, rel=5e-4)
    assert history.expected(intensity, 128, rectangles).sum() == pytest.approx(exposure, rel=5e-4)


def test_the_hazard_is_the_mixed_derivative_of_the_distribution_over_the_survival():
    def cdf(age, usage):
        logs = [
            -np.log(-np.expm1(-((at / m.scale) ** m.shape)))
            for at, m in zip((age, usage), MARGINS, strict=True)
        ]
        return np.exp(-(sum(log ** (1 / 0.214) for log in logs) ** 0.214))

    density = (cdf(500.1, 200.1) - cdf(499.9, 200.1) - cdf(500.1, 199.9) + cdf(499.9, 199.9)) / 0.04
    survival = 1 - cdf(500, 1e5) - cdf(1e5, 200) + cdf(500, 200)
    hazard = np.exp(GUMBEL.log_hazard(np.array(500.0), np.array(200.0)))
    assert hazard == pytest.approx(density / survival, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_parameters_are_recovered_from_claims_simulated_by_the_model(family):
    truth = Intensity(family, TRUE[family], *MARGINS)
    fit = fitted(history_of(truth, regions_of(8000, age=(0, np.linspace(600, 1095, 8000)))), family)
    errors = standard_errors(fit)
    assert fit.converged
    assert np.all(np.abs(values_of(fit.intensity) - values_of(truth)) < 3.5 * errors)
    # Under independence only the product of the two hazards' levels can be known.
    assert np.all(errors < 0.25 * values_of(truth)) == (family != "product")


def test_parameters_are_recovered_after_a_base_warranty_with_late_reports_and_two_products():
    vehicles = 20_000
    now, group = np.linspace(400, 1400, vehicles), np.arange(vehicles) % 2
    regions = regions_of(vehicles, (0, 1460), (0, 600), base=(365, 150)).until(now)
    claims = history_of(GUMBEL, regions, level=0.8 + 0.4 * group).claims
    seen = claims.age <= now[claims.vehicle] - 60
    claims = Claims(claims.vehicle[seen], claims.age[seen], claims.usage[seen])
    fit = fitted(RepairHistory(regions, claims, group, now, (60.0,), (1.0,)), "gumbel")
    assert fit.estimated == 6
    np.testing.assert_allclose(values_of(fit.intensity), values_of(GUMBEL), rtol=0.05)


def test_aic_picks_the_true_family_and_charges_for_idle_parameters():
    history = history_of(GUMBEL, regions_of(4000))
    fits = {family: fitted(history, family) for family in FAMILIES}
    assert min(fits, key=lambda family: fits[family].aic) == "gumbel"
    assert fits["khoudraji_gumbel"].log_likelihood > fits["gumbel"].log_likelihood - 0.01
    assert "theta" in fits["fgm"].at_bounds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "hold"), [("gumbel", False), ("frank", True), ("khoudraji_gumbel", True)]
)
def test_differential_evolution_finds_the_same_optimum(family, hold):
    history = history_of(GUMBEL, regions_of(600))
    local = fitted(history, family, hold_margins=hold)
    evolved = fitted(history, family, hold_margins=hold, evolve=np.random.default_rng(1))
    assert evolved.log_likelihood == pytest.approx(local.log_likelihood, abs=0.01)
    np.testing.assert_allclose(values_of(evolved.intensity), values_of(local.intensity), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.1, 1.0, 8.0])
def test_expected_claims_under_independence_are_the_records_of_a_poisson_count(level):
    """Among a Poisson number of points with mean m, the mean count of records is Ein(m)."""
    mean = level * MARGINS[0].cumulative_hazard(1095) * MARGINS[1].cumulative_hazard(360)
    expected = expected_of(Intensity("product", (), *MARGINS), regions_of(1), [0, 1095], level)
    assert expected[0] == pytest.approx(
        special.exp1(mean) + np.log(mean) + np.euler_gamma, rel=2e-3
    )


def test_simulated_claims_match_the_integral_in_each_period():
    sides, ages = ((200, 1400), (30, 500), (500, 160)), [200, 400, 800, 1400]
    claims = history_of(GUMBEL, regions_of(100_000, *sides), level=1.5).claims
    counts = np.histogram(claims.age, ages)[0]
    expected = 100_000 * expected_of(GUMBEL, regions_of(1, *sides), ages, 1.5)
    assert np.all(np.abs(counts - expected) < 3 * np.sqrt(expected))
    assert regions_of(len(claims), *sides).contains(claims.age, claims.usage).all()


def test_the_expected_count_does_not_depend_on_the_grid():
    coarse, fine = (expected_of(GUMBEL, regions_of(1), [0, 1095], cells=n)[0] for n in (64, 1024))
    assert coarse == pytest.approx(fine, rel=2e-3)


def test_the_expected_count_does_not_depend_on_how_time_is_cut():
    once = expected_of(GUMBEL, regions_of(1), [0, 1095], level=2.0)[0]
    daily = expected_of(GUMBEL, regions_of(1), np.arange(1096), level=2.0).sum()
    assert once == pytest.approx(daily, rel=1e-3)


def test_andersons_parameters_give_about_as_many_claims_as_he_saw():
    """43,520 on 44,890 vehicles, nearly all between two and three years old."""
    at_two, in_third = expected_of(GUMBEL, regions_of(1), [0, 730, 1095])
    assert at_two < 43_520 / 44_890 < at_two + in_third


@pytest.mark.parametrize("rates", [(), (np.array([0.2, 0.4]), np.array([0.3]))])
def test_a_vehicles_claims_rise_in_both_age_and_usage(rates):
    claims = history_of(GUMBEL, regions_of(2000), level=3.0, rates=rates).claims
    same = np.diff(claims.vehicle) == 0
    assert same.sum() > 1000
    assert np.all(np.diff(claims.age)[same] > 0) and np.all(np.diff(claims.usage)[same] > 0)


def test_a_search_along_a_usage_rate_sees_only_the_rectangle_it_sweeps():
    regions = regions_of(40_000)
    claims = history_of(GUMBEL, regions, rates=[np.array([0.2])]).claims
    silent = 1 - len(np.unique(claims.vehicle)) / len(regions)
    assert silent == pytest.approx(
        np.exp(-adaptive_integral(GUMBEL, (0, 1095), (0, 219))), abs=0.008
    )


def test_the_fit_does_not_depend_on_the_units():
    history = history_of(GUMBEL, regions_of(1000))
    in_km = replace(
        history,
        regions=regions_of(1000, usage=(0, 360 * 160.9)),
        claims=replace(history.claims, usage=history.claims.usage * 160.9),
    )
    first, second = (values_of(fitted(each, "gumbel").intensity) for each in (history, in_km))
    np.testing.assert_allclose(second, first * [1, 1, 1, 160.9, 1], rtol=1e-3)


def test_grouping_claims_moves_a_fit_by_little_of_its_error(monkeypatch):
    history = history_of(GUMBEL, regions_of(30_000))
    assert len(RepairLikelihood.of(history, 64).grouped.age) < len(history.claims) / 4
    grouped = fitted(history, "gumbel")
    monkeypatch.setattr("onrisk.stats.minimal_repair.likelihood._MOST_UNGROUPED", np.inf)
    exact = fitted(history, "gumbel")
    gaps = values_of(grouped.intensity) - values_of(exact.intensity)
    assert np.all(np.abs(gaps) < 0.25 * standard_errors(exact))
    assert grouped.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.1)
