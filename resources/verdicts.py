"""What the user is told of a failed check, of its waiver, and of a step that crashed."""

from collections.abc import Mapping, Sequence
from typing import Any

from onrisk.errors import BookError, did_you_mean
from onrisk.quarters import Quarter
from onrisk.settings.experience import Waiver
from onrisk.settings.root import Settings, all_waivers
from resources.engine.steps import Step
from resources.store.manifest import FAULT_FILE, Manifest

#: The rows of a check's table, each with `passed` and `message`.
Tests = Sequence[Mapping[str, Any]]


def stop_message(check: Step, quarter: Quarter, tests: Tests) -> list[str]:
    """A blocking check's failures, and then the block that would waive it. Empty if it passed."""
    failures = _failures(tests)
    if failures and check.waivable:
        failures.append(
            f"The check {check.name} stops {quarter}. If the files and the figures are right as "
            "they are, add this to onrisk.toml:\n"
            f'  [[waivers]]\n  quarter = "{quarter}"\n  check = "{check.name}"\n'
            '  owner = "..."\n  reason = "..."'
        )
    return failures


def check_warnings(tests: Tests, waiver: Waiver | None) -> list[str]:
    """The warnings of a check that does not stop the close. A waiver always shows, used or not."""
    failures = _failures(tests)
    if waiver is None:
        return failures
    return [f"{waiver} ({failure})" for failure in failures] or [str(waiver)]


def check_waivers(steps: Mapping[str, Step], settings: Settings, quarter: Quarter) -> None:
    """Refuse a waiver that could let nothing pass. Those of earlier quarters play no part."""
    waivable = [name for name, step in steps.items() if step.blocks and step.waivable]
    for waiver in all_waivers(settings):
        if waiver.quarter >= str(quarter) and waiver.check not in waivable:
            if (step := steps.get(waiver.check)) is None or step.checks is None:
                why = f"is not a check. {did_you_mean(waiver.check, waivable)}"
            elif step.blocks:
                why = "cannot be waived, since no figure can be made while it fails. Remove it."
            else:
                why = "only warns, and so needs no waiver. Remove it."
            raise BookError(
                f"onrisk.toml: the waiver for {waiver.quarter} names {waiver.check}, which {why}"
            )


def describe_fault(fault: Manifest) -> str:
    """The same words for a step that crashed and for each step that needed it."""
    return (
        f"{fault.refusal} That is a fault in onrisk, and whatever needs it is missing. The next "
        f"run tries it again. The store keeps its traceback: objects/{fault.folder}/{FAULT_FILE}."
    )


def _failures(tests: Tests) -> list[str]:
    return [test["message"] for test in tests if not test["passed"]]
