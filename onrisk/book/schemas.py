"""The four tables of a book."""

from dataclasses import replace

from onrisk.settings.registry import SERVICE_PLAN, WARRANTY
from onrisk.tables import Column, Table

TERMS = (
    Column("term_months", "number", "Months of cover. Blank is no limit.", True, may_be_blank=True),
    Column("term_usage", "usage", "Usage at which cover ends. Blank is no limit."),
    Column(
        "term_from",
        "text",
        "Where the two limits count from. Blank is `in_service`.",
        choices=("in_service", "sale"),
    ),
    Column(
        "usage_from",
        "text",
        "Where `term_usage` counts from. Blank follows `term_from`.",
        choices=("zero", "sale"),
    ),
    Column("wait_days", "number", "Days after the sale before cover starts."),
    Column("wait_usage", "usage", "Usage after the sale before cover starts."),
    Column("base_months", "number", "Months of the manufacturer's warranty, from new."),
    Column("base_usage", "usage", "Usage limit of the manufacturer's warranty."),
    Column(
        "powertrain_months",
        "number",
        "Months of the manufacturer's warranty on the components in `components.powertrain`.",
    ),
    Column("powertrain_usage", "usage", "Usage limit of that warranty."),
    Column("deductible", "money", "What the customer pays of each claim."),
    Column("claim_limit", "money", "The most that the provider pays on one claim."),
    Column("aggregate_limit", "money", "The most that the provider pays on a contract in all."),
    Column("service_months", "number", "Months between services."),
    Column("service_usage", "usage", "Usage between services."),
)

ENTRY_DATE = Column("entry_date", "date", "When the row was booked. It is not known before then.")
ODOMETER_UNIT = Column(
    "odometer_unit",
    "text",
    "The unit in which the file gives the row's usage.",
    choices=("km", "mi", "h"),
    keeps_unknown_words=True,
    aliases=("odometer_units", "odometer_uom"),
)

PRODUCTS = Table(
    "products",
    "One set of terms. Without this table, the contracts give their own.",
    (
        Column("product", "id", "The product's name.", True),
        Column("kind", "text", "What it covers.", True, choices=(WARRANTY, SERVICE_PLAN)),
        *TERMS,
        ODOMETER_UNIT,
    ),
)

CONTRACTS = Table(
    "contracts",
    "One contract sold, or one transaction on it. It also holds the rating factors. A term given "
    "here overrides the product's.",
    (
        Column("contract_id", "id", "The contract's identifier.", True),
        Column("product", "id", "A product of the products table.", True),
        Column("in_service_date", "date", "When the vehicle was new. Blank is inferred."),
        Column("sale_date", "date", "When the contract was sold.", True),
        Column("vehicle_id", "id", "The vehicle's identifier. Blank is `contract_id`."),
        Column("sale_odometer", "usage", "The odometer when the contract was sold."),
        Column("premium", "money", "The premium written."),
        Column("cancel_date", "date", "When the contract was cancelled."),
        *(replace(term, required=False) for term in TERMS),
        Column(
            "kind",
            "text",
            "Read only with no products table. Blank is `warranty`.",
            choices=(WARRANTY, SERVICE_PLAN),
            keeps_unknown_words=True,
        ),
        Column(
            "transaction",
            "text",
            "After `new`, a blank cell keeps its value and money is a signed movement.",
            choices=("new", "cancel", "reinstate", "transfer", "change"),
            keeps_unknown_words=True,
            aliases=("transaction_type", "trans_type", "txn_type"),
        ),
        Column(
            "transaction_date",
            "date",
            "When the transaction took effect.",
            aliases=("trans_date", "txn_date"),
        ),
        ENTRY_DATE,
        Column("model_year", "text", "Stands in for a blank `in_service_date`."),
        Column("start_date", "date", "When cover starts, as the contract prints it."),
        Column("end_date", "date", "When cover ends, in place of `term_months`."),
        Column("end_odometer", "usage", "Where cover ends, in place of `term_usage`."),
        Column("commission", "money", "The part of the premium paid to the seller."),
        Column("admin_fee", "money", "The part of the premium paid to the administrator."),
        Column("refund", "money", "What a cancellation returned."),
        ODOMETER_UNIT,
    ),
)

CLAIMS = Table(
    "claims",
    "One claim line or one service. Lines with the same `claim_id` and `contract_id` are one "
    "claim.",
    (
        Column("claim_id", "id", "The claim's identifier. Without it, each row is a claim line."),
        Column("contract_id", "id", "The contract claimed on.", True, alternative="vehicle_id"),
        Column("loss_date", "date", "When the failure or service happened.", True),
        Column("amount", "money", "The provider's cost. Negative is a recovery.", True),
        Column("report_date", "date", "When the provider heard. Blank is `loss_date`."),
        Column("paid_date", "date", "If the column exists, the line is outstanding until then."),
        Column("odometer", "usage", "The odometer at the loss."),
        Column("component", "text", "The part that failed, or the kind of service."),
        Column("invoiced", "money", "The bill before deductible and limit."),
        Column("vehicle_id", "id", "With no `contract_id`, finds the contract in force."),
        Column(
            "status",
            "text",
            "A denied or void line costs nothing and is no claim. An approved one is open or "
            "paid, as the rest of the file shows.",
            choices=("paid", "open", "approved", "denied", "void"),
            keeps_unknown_words=True,
            aliases=("claim_status",),
        ),
        Column(
            "claim_type",
            "text",
            "Goodwill and campaigns are in the accounts, and in no fit. A recovery lowers its "
            "claim's cost, whatever its sign. Blank is `covered`.",
            choices=("covered", "goodwill", "campaign", "recovery"),
            keeps_unknown_words=True,
        ),
        ENTRY_DATE,
        Column(
            "as_at_date",
            "date",
            "The date of the loss run that the row is from. From that day, a claim's rows replace "
            "its rows of earlier runs.",
        ),
        ODOMETER_UNIT,
    ),
)

ODOMETER = Table(
    "odometer",
    "One reading from any other source. The table is optional.",
    (
        Column("vehicle_id", "id", "The vehicle read.", True),
        Column("date", "date", "When it was read.", True),
        Column("odometer", "usage", "The reading.", True),
        ODOMETER_UNIT,
    ),
)

INPUT_TABLES = {table.name: table for table in (PRODUCTS, CONTRACTS, CLAIMS, ODOMETER)}

# The column by which a table refers to another, and that table.
REFERENCES = {
    "contracts": ("product", "products"),
    "claims": ("contract_id", "contracts"),
    "odometer": ("vehicle_id", "contracts"),
}
