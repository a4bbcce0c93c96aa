select
    "row",
    product,
    kind,
    term_months::double as term_months,
    term_usage::double as term_usage,
    term_from,
    base_months::double as base_months,
    base_usage::double as base_usage,
    deductible::decimal(18, 4) as deductible,
    claim_limit::decimal(18, 4) as claim_limit,
    service_months::double as service_months,
    service_usage::double as service_usage,
    unreadable,
    unreadable_columns,
    other
from {{ ref('raw_products') }}
