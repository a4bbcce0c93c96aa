"""The trade's usual words for each choice of a column, and the user's own."""

from collections.abc import Mapping

from onrisk.book.readers.headers import key
from onrisk.tables import Column

# Only words with one meaning: "R" may be rejected or reported, and "policy" covered or goodwill.
_USUAL_WORDS = {
    "kind": {
        "warranty": "extended warranty, vsc, vehicle service contract, mechanical breakdown",
        "service_plan": "maintenance plan, maintenance, prepaid maintenance, ppm",
    },
    "term_from": {"in_service": "in service date", "sale": "sale date"},
    "usage_from": {"zero": "0, new, in service", "sale": "sale odometer"},
    "status": {
        "paid": "settled, closed, closed paid, paid in full, complete, completed",
        "open": "pending, outstanding, unpaid, reported, submitted, in progress, in review, "
        "under review, on hold, reopened, awaiting payment, pending payment, payable, reserved",
        "approved": "authorized, authorised, accepted, partially approved",
        "denied": "declined, rejected, refused, repudiated, not covered, not approved, deny, "
        "decline, reject, closed without payment, closed no pay, cwp",
        "void": "voided, cancelled, canceled, cancel, withdrawn, deleted, reversed, duplicate",
    },
    "claim_type": {
        "covered": "warranty, extended warranty, contract, standard, normal, regular, claim, "
        "repair, mechanical, breakdown, service, maintenance, payment",
        "goodwill": "ex gratia, policy adjustment, customer satisfaction, kulanz",
        "campaign": "recall, safety recall, recall campaign, service campaign, field action",
        "recovery": "recoveries, supplier recovery, subrogation, salvage",
    },
    "transaction": {
        "new": "new business, nb, sale, sold, issue, issued, written, original",
        "cancel": "cancelled, canceled, cancellation, flat cancel, can, canc, cxl",
        "reinstate": "reinstated, reinstatement, rein",
        "transfer": "transferred, xfer",
        "change": "changed, endorsement, endorse, amendment, amend, adjustment, correction, "
        "upgrade, mta",
    },
}


def meanings(column: Column, values: Mapping[str, Mapping[str, list[str]]]) -> dict[str, str]:
    """The choice that each word stands for, by its `key`. The user's `values` overrule ours."""
    usual = _USUAL_WORDS.get(column.name, {})
    known = {key(word): choice for choice, words in usual.items() for word in words.split(",")}
    known |= {key(choice): choice for choice in column.choices}
    for name in (column.name, *column.aliases):
        own = values.get(name, {})
        known |= {key(word): choice for choice, words in own.items() for word in words}
    return known


def value_problems(name: str, column: Column, own: Mapping[str, list[str]]) -> list[str]:
    """What is wrong with one `[values.TABLE.COLUMN]`, whose `name` that is."""
    problems = [
        f"[{name}] has {choice}, which is not one of {', '.join(column.choices)}. Your own words "
        f'go on the right: {column.choices[-1]} = ["{choice}"].'
        for choice in own
        if choice not in column.choices
    ]
    seen: dict[str, str] = {}
    for choice, words in own.items():
        for word in words:
            if seen.setdefault(key(word), choice) != choice:
                problems.append(f"[{name}] gives {word!r} as {seen[key(word)]} and as {choice}.")
    return problems
