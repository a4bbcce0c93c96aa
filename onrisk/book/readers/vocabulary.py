"""The trade's usual words for each choice of a column, and the user's own."""

from collections.abc import Iterable, Mapping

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
    "odometer_unit": {
        "km": "k, kms, kilometre, kilometres, kilometer, kilometers",
        "mi": "m, mile, miles, mls",
        "h": "hr, hrs, hour, hours",
    },
}
# Codes, and words of other languages. `init` proposes them, and the reader never assumes them.
# A single letter is never here: P may be paid or pending, and C cancel or change.
_GUESSES = {
    "status": {
        "paid": "pd, pay, pai, clsd, bezahlt, ausgezahlt, payé, réglé, pagado, pagato, betaald",
        "open": "opn, pend, pnd, os, hold, offen, ouvert, en cours, abierto, pendiente, aperto",
        "approved": "app, appr, apr, aprv, auth, aut, genehmigt, accepté, aprobado, approvato",
        "denied": "dny, den, dnd, dec, decl, dcl, rej, rjt, rjct, abgelehnt, refusé, rejeté, "
        "rechazado, denegado, respinto, afgewezen",
        "void": "vd, voi, can, canc, cxl, storniert, storno, annulé, anulado, annullato",
    },
    "claim_type": {
        "covered": "war, warr, wty, cov, std, garantie, garantía, garanzia",
        "goodwill": "gw, gdw, gwl, exg, geste commercial",
        "campaign": "rcl, camp, cmp, rückruf, rappel, campaña, richiamo",
        "recovery": "recov, subro, regress, recours, recobro, recupero, verhaal",
    },
    "transaction": {
        "new": "nw, nbs, iss, add, neu, neugeschäft, nouveau, alta, nuovo",
        "cancel": "cn, cx, cnl, cncl, storno, kündigung, résiliation, annulation, baja, "
        "storniert, gekündigt, résilié, annulé, cancelado, anulado, annullato, geannuleerd",
        "reinstate": "ri, rs, rei, rst, reinst, wiederinkraftsetzung, remise en vigueur",
        "transfer": "tr, tf, trf, tfr, xfr, übertragung, transfert",
        "change": "ch, chg, end, endt, amd, adj, änderung, avenant",
    },
}
_GUESSED = {
    name: {key(word): choice for choice, words in choices.items() for word in words.split(",")}
    for name, choices in _GUESSES.items()
}
# The choices that change a figure, where the others leave a row as it would be read anyway.
_TELLING = {
    "status": {"denied", "void"},
    "claim_type": {"goodwill", "campaign", "recovery"},
    "transaction": {"cancel", "reinstate"},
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


def guess_meaning(column: Column, word: str) -> str | None:
    """The choice that a word stands for, as a usual word or by a guess."""
    return meanings(column, {}).get(key(word)) or _GUESSED.get(column.name, {}).get(key(word))


def telling_words(column: Column, words: Iterable[str]) -> list[str]:
    """Those of the words that would change a figure if they were read as that column.

    A guess at a short code is no evidence: RI may be a reinstatement, or Rhode Island.
    """
    known, telling = meanings(column, {}), _TELLING.get(column.name, ())
    sure = (word for word in words if len(word) > 3 or key(word) in known)
    return sorted(word for word in sure if guess_meaning(column, word) in telling)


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
