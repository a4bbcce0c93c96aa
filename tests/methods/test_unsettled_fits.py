"""Whichever loop runs out of rounds, the fitted model's notes say so."""

import numpy as np
import pytest

from onrisk.api import Basis, Settings, book_from_frames, simulate_book
from onrisk.methods.registry import method_class
from onrisk.stats.regression import penalised
from onrisk.stats.regression.glm import block, fit_glm, stack
from onrisk.stats.regression.penalised import UNSETTLED, maximise
from onrisk.stats.regression.priors import Prior, Term


def test_a_variance_that_is_still_falling_has_not_settled():
    """With no prior on it and less spread than the noise, its estimate only ever nears zero."""
    seen = np.tile([0.97, -0.97], 20)

    def fit(weight):
        return maximise(
            lambda values: (-((seen - values) ** 2).sum() / 2, seen - values),
            lambda _: np.eye(len(seen)),
            [Term("level", (Prior.random_effect(len(seen), sd=0.3, weight=weight),))],
        )

    assert fit(0.0).converged
    assert fit(0.0).notes("levels") == [UNSETTLED.format("levels")]
    assert fit(1.0).notes("levels") == []


@pytest.mark.parametrize(("limit", "rounds"), [("penalised._ROUNDS", 2), ("glm._RESCALINGS", 1)])
def test_a_glm_that_runs_out_of_rounds_has_not_settled(limit, rounds, monkeypatch):
    random, level = np.random.default_rng(1), np.arange(60) % 20
    amounts = random.gamma(4, np.exp(random.normal(0, 1, 20))[level])
    design, terms = stack(block("level", np.eye(20)[level], sd=0.3, learn=True))
    assert fit_glm(design, amounts, terms, power=2, tolerance=1e-9).settled
    monkeypatch.setattr(f"onrisk.stats.regression.{limit}", rounds)
    assert not fit_glm(design, amounts, terms, power=2, tolerance=1e-9).settled


@pytest.mark.slow
def test_every_model_passes_the_note_on(monkeypatch):
    simulated = simulate_book(600, design="mixed", futures=0)
    settings = Settings(**simulated.settings)
    book = book_from_frames("2023Q4", settings, **simulated.tables)

    def unsettled():
        basis = Basis(book, settings)
        methods = map(method_class, ("usage_frailty", "service_schedule", "development"))
        fits = [method.fit(book, basis, settings) for method in methods]
        fits += [basis.usage, basis.severity, basis.cancellation]
        return {note for fit in fits for note in fit.notes if "not settled" in note}

    assert not unsettled()
    update = penalised._fellner_schall
    monkeypatch.setattr(penalised, "_fellner_schall", lambda *given: (update(*given)[0], False))
    subjects = ["pace", "the claim rate", "the cost of a claim", "cancellations", "take-up"]
    subjects += ["the plans' pace", "the cost of a service", "the trend in costs"]
    assert unsettled() >= set(map(UNSETTLED.format, subjects))
