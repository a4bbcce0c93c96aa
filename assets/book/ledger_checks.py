"""Checks of what cleaning made of a ledger's words, and of what it had to infer."""

import pandas as pd
import pyarrow.compute as pc

from onrisk.book.known import positions, to_frame
from onrisk.book.readers.quantities import MOST_YEARS
from onrisk.book.schemas import CLAIMS, CONTRACTS, WARRANTY
from onrisk.errors import listed
from onrisk.settings.registry import METHODS
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check

# By table and column: its money, and how a word that is not known is taken.
_WORDS = {
    (CLAIMS, "status"): ("amount", "counted as claims"),
    (CLAIMS, "claim_type"): ("amount", "counted as covered"),
    (CONTRACTS, "transaction"): ("premium", "taken as new, or rejected after a contract's first"),
}
_SOURCES = {
    "vehicle": "another contract on the vehicle",
    "end_date": "the end date less the term",
    "model_year": "the model year and any odometer at sale",
    "odometer": "the odometer at sale and the usual usage a year",
    "like_contracts": "the age at sale of like contracts",
    "sale_date": "the sale date, for want of anything better",
}
# A model year puts delivery within a year. Claims later than that show a wrong term.
_FAR_DAYS = 365
_FEWEST_FAR = 20
_FEWEST_LATE = 5


@check("known_claims", deps=["stg_claims", "int_claims", "stg_contracts", "int_contracts"])
def words_are_known(inputs: Inputs) -> list[Finding]:
    """Every status, claim type and transaction is a usual word, or one under `[values]`."""
    findings = []
    for (table, name), (money, taken_as) in _WORDS.items():
        rows = inputs.table(f"stg_{table.name}", "row", name, money).dropna(subset=name)
        choices = table.columns[table.names.index(name)].choices
        rows = rows[~rows[name].isin(choices)]
        verdicts = inputs.table(f"int_{table.name}", "row", "verdict")
        rows = rows.merge(verdicts[~verdicts["verdict"].isin(["later", "superseded"])])
        totals = rows.groupby(name)[money].agg(["size", "sum"])
        if len(totals):
            largest_first = totals.sort_values("sum", key=abs, ascending=False, kind="stable")
            words = listed(
                f"{word!r} (rows: {size:,}; {money}: {total:,.2f})"
                for word, size, total in largest_first.itertuples()
            )
            message = (
                f"{table.name}, column {name}: rows with an unknown word are {taken_as}: {words}. "
                f"Give each under [values.{table.name}.{name}] in onrisk.toml, as one of "
                f"{', '.join(choices)}."
            )
            findings.append(Finding(False, message))
    return findings or [Finding(True, "No status, claim type or transaction is unknown.")]


@check("known_claims", deps=["stg_claims", "int_claims", "int_claim_matches"])
def claim_lines_are_plain(inputs: Inputs) -> list[Finding]:
    """Each line fits one contract, and no claim's lines look like versions of one another."""
    lines = inputs.table("int_claims", "row", "verdict", "claim_id", "contract_id", "amount")
    lines = lines.merge(inputs.table("stg_claims", "row", "status"))
    key = ["claim_id", "contract_id"]
    ended = lines["status"].isin(["paid", "denied", "void"])
    ended &= lines["verdict"].isin(["kept", "denied", "void"])
    kept = lines[lines["verdict"] == "kept"]
    twice = kept[kept["status"] == "open"].merge(lines.loc[ended, key].drop_duplicates())
    matched = kept.merge(inputs.table("int_claim_matches")[["row", "is_ambiguous"]])
    ambiguous = matched[matched["is_ambiguous"]]
    if len(matched):
        inputs.note(f"{len(matched):,} claim lines go to their vehicle's contract at the loss.")
    suspects = {
        "are open on claims that also have a paid, denied or void line. If that line replaces "
        'them, set cleaning.claim_rows = "versions"': twice,
        "fit several contracts on their vehicle, and go to a warranty, the first sold. Give them a "
        "contract_id, or a component that tells a service from a repair": ambiguous,
    }
    return [
        Finding(
            False,
            f"{len(rows):,} claim lines ({rows['amount'].sum():,.2f} in all, such as "
            f"{rows['claim_id'].min()}) {fault}.",
        )
        for fault, rows in suspects.items()
        if len(rows)
    ] or [Finding(True, "Each claim line fits one contract, and none looks like a version.")]


@check("known_claims", deps=["int_claims", "known_contracts"], blocking=True)
def claims_have_a_cost(inputs: Inputs) -> list[Finding]:
    """Where warranties have claim lines, not all are nil, denied, void or uncovered."""
    contracts = inputs.table("known_contracts", "contract_id", "product", "kind")
    methods = inputs.settings.methods
    warranties = contracts[contracts["kind"] == WARRANTY]
    selected = {
        methods.products.get(name, methods.warranty) for name in warranties["product"].unique()
    }
    needs_claims = not all(METHODS[name].needs_prior for name in selected)
    lines = inputs.table("int_claims", "contract_id", "verdict", "claim_type")
    lines = lines[positions(lines["contract_id"], warranties["contract_id"]) >= 0]
    kept = lines["verdict"] == "kept"
    causes = {
        "column amount: {:,} lines are of claims that cost 0": lines["verdict"] == "nil_claim",
        "column status: {:,} lines are denied or void": lines["verdict"].isin(["denied", "void"]),
        "column claim_type: {:,} lines are goodwill or campaigns": kept,
    }
    found = [cause.format(rows.sum()) for cause, rows in causes.items() if rows.any()]
    if not (needs_claims and found) or (kept & (lines["claim_type"] == "covered")).any():
        return [Finding(True, "The warranty claims are not all nil, denied or uncovered.")]
    message = (
        f"claims, {'; '.join(found)}. That leaves no warranty claim to estimate a reserve from. "
        "Check that the right column is read, under [columns.claims] in onrisk.toml."
    )
    return [Finding(False, message)]


@check("known_contracts", deps=["int_contracts", "int_claims"], blocking=True)
def terms_are_in_months(inputs: Inputs) -> list[Finding]:
    """No product's claims fit its short terms only if those are read as years."""
    products = _products_in_years(inputs)
    if products.empty:
        return [Finding(True, "No product's terms look as if they were in years.")]
    message = (
        f"The terms of {listed(products.index)} are at most {products['term'].max():g} months, but "
        f"{products['late'].sum():,} of their {products['lines'].sum():,} claim lines fall long "
        "after that, and within as many years. Are the terms in years? If so, set term_unit = "
        '"years" under [reading.contracts] or [reading.products], or correct a header that says '
        "months."
    )
    return [Finding(False, message)]


def _products_in_years(inputs: Inputs) -> pd.DataFrame:
    """By such product: its longest term, its claim lines, and those that only years would cover."""
    names = ("contract_id", "product", "sale_date", "term_months")
    contracts = inputs.arrow("int_contracts", *names)
    short = to_frame(contracts.filter(pc.less_equal(contracts["term_months"], MOST_YEARS)))
    lines = inputs.table("int_claims", "contract_id", "verdict", "loss_date")
    lines = lines[lines["verdict"].isin(["kept", "after_term"])].merge(short)
    # The term may count from new, but it cannot end later than a whole term after the sale.
    terms_run = (lines["loss_date"] - lines["sale_date"]).dt.days / 30.5 / lines["term_months"]
    products = (
        lines.assign(late=terms_run.between(2, 12))
        .groupby("product")
        .agg(term=("term_months", "max"), lines=("late", "size"), late=("late", "sum"))
    )
    return products[(products["late"] >= _FEWEST_LATE) & (products["late"] > products["lines"] / 2)]


@check("known_contracts", deps=["int_contracts", "int_claims"], blocking=True)
def inferred_dates_fit_the_claims(inputs: Inputs) -> list[Finding]:
    """Few claims fall long after the end of a term that counts from an inferred in-service date."""
    names = ("contract_id", "verdict", "in_service_source", "term_end_date")
    contracts = inputs.table("int_contracts", *names).query("verdict == 'kept'")
    inferred = contracts[contracts["in_service_source"] != "stated"].drop(columns="verdict")
    if inferred.empty:
        return [Finding(True, "Every contract states its in_service_date.")]
    counts = inferred["in_service_source"].value_counts()
    ways = (f"for {counts[s]:,} from {text}" for s, text in _SOURCES.items() if s in counts)
    inputs.note(
        f"{len(inferred):,} of {len(contracts):,} contracts have no in_service_date. "
        f"It is inferred {'; '.join(ways)}."
    )
    lines = inputs.table("int_claims", "contract_id", "verdict", "loss_date", "disproves")
    lines = lines.query("verdict == 'kept'").merge(inferred)
    late = (lines["loss_date"] - lines["term_end_date"]).dt.days
    far = int(((lines["disproves"] == "term") & (late > _FAR_DAYS)).sum())
    if outside := int(lines["disproves"].notna().sum()):
        inputs.note(
            f"{outside:,} claim lines fall outside the cover that an inferred date implies. They "
            "are kept, and their contracts' cover is widened to hold them."
        )
    passed = far < _FEWEST_FAR or far <= inputs.settings.checks.max_rejected_share * len(lines)
    message = (
        f"{far:,} of {len(lines):,} claim lines on contracts with an inferred in_service_date fall "
        "over a year after the term would end."
    )
    remedy = (
        " If terms count from the sale, give term_from as sale. Otherwise give in_service_date or "
        "end_date."
    )
    if not passed and len(_products_in_years(inputs)):
        remedy = " Settle the unit of the terms first."
    return [Finding(passed, message + remedy * (not passed))]


@check("known_contracts", deps=["int_terms", "known_claims"])
def terms_can_be_applied(inputs: Inputs) -> list[Finding]:
    """A powertrain warranty has its components, and a term from new has a date to count from."""
    terms = inputs.table("int_terms", "verdict", "powertrain_months", "powertrain_usage")
    two_warranties = len(terms.query("verdict == 'kept'").dropna(thresh=2))
    claims = inputs.table("known_claims", "kind", "powertrain", "component")
    claims = claims.query("kind == @WARRANTY")
    names = ("in_service_source", "term_from", "base_age", "sale_age", "start_age", "term_age")
    contracts = inputs.table("known_contracts", *names)
    from_new = (contracts["term_from"] == "in_service") | contracts["base_age"].notna()
    source = contracts["in_service_source"]
    unfounded = (from_new & (source == "sale_date")).sum()
    expired = contracts["term_age"] <= contracts[["sale_age", "start_age"]].max(axis=1)
    faults = []
    if two_warranties and not claims["powertrain"].any():
        components = listed(claims["component"].value_counts().index) or "none"
        faults.append(
            f"{two_warranties:,} contracts have a powertrain warranty, but no claim's component is "
            f"in [components] powertrain. List them in onrisk.toml. The claims name: {components}."
        )
    if unfounded:
        faults.append(
            f"{unfounded:,} contracts have limits that count from new, and are taken to be sold on "
            "new vehicles. If they were not, give in_service_date, model_year or sale_odometer."
        )
    if expired.any():
        inferred = "inferred " if (source[expired] != "stated").all() else ""
        faults.append(
            f"By their {inferred}in_service_date, {expired.sum():,} contracts ended before they "
            "were sold or started, so nothing is reserved for them. If terms count from the sale "
            "or from start_date, give term_from."
        )
    return [Finding(False, fault) for fault in faults] or [Finding(True, "Every term is applied.")]
