"""Guess at words that the reader would not take without a setting: codes and other languages."""

from onrisk.book.readers.headers import key
from onrisk.tables import Column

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
        "cancel": "cn, cx, cnl, cncl, storno, kündigung, résiliation, annulation, baja",
        "reinstate": "ri, rs, rei, rst, reinst, wiederinkraftsetzung, remise en vigueur",
        "transfer": "tr, tf, trf, tfr, xfr, übertragung, transfert",
        "change": "ch, chg, end, endt, amd, adj, änderung, avenant",
    },
}
_MEANINGS = {
    name: {key(word): choice for choice, words in choices.items() for word in words.split(",")}
    for name, choices in _GUESSES.items()
}
_POWERTRAIN = (
    *("engine", "transmission", "gearbox", "transaxle", "transfercase", "turbo", "powertrain"),
    *("drivetrain", "driveline", "driveaxle", "driveshaft", "differential"),
)


def guess_meaning(column: Column, word: str) -> str | None:
    return _MEANINGS.get(column.name, {}).get(key(word))


def is_powertrain(component: str) -> bool:
    return key(component).startswith(_POWERTRAIN)
