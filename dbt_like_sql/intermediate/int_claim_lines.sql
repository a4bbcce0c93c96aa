with contracts as (
    select contract_id, vehicle_id from {{ ref('int_contracts') }} where verdict = 'kept'
),

-- Sold by the valuation date but booked after it: their claims wait with them.
unbooked as (
    select contract_id, vehicle_id
    from {{ ref('int_contracts') }}
    where verdict = 'later' and sale_date <= {{ valuation_date() }}
),

lines as not materialized (
    select
        claims.* replace (coalesce(claims.contract_id, matches.contract_id) as contract_id),
        claims.contract_id is null as by_vehicle,
        greatest(report_date, loss_date, entry_date) as known_date,
        versions.first_known,
        coalesce(claim_id, loss_date::text) as claim_key,
        coalesce(
            version_verdict(versions, {{ valuation_date() }}),
            if(known_date > {{ valuation_date() }}, 'later', null)
        ) as absence
    from {{ ref('stg_claims') }} as claims
    left join {{ ref('int_claim_matches') }} as matches using ("row")
    left join (from {{ ref('row_versions') }} where "table" = 'claims') as versions using ("row")
),

statuses as (
    select bool_or(status = 'paid') as some_are_paid, bool_or(status = 'open') as some_are_open
    from lines
    where absence is null
),

-- Few claims have a void line, a copy or several lines. So each kind is found apart and joined back,
-- which costs far less than a window that sorts every line.

-- Void lines that add up to less than nothing reverse a payment, and so must be counted.
reversals as (
    select (absence, contract_id, claim_key) as claim, true as is_reversed
    from lines
    where exists (from {{ ref('stg_claims') }} where status = 'void')
    group by all
    having sum(amount) filter (status = 'void') < 0
        and sum(amount) filter (status not in ('denied', 'void')) > 0
),

copies as (
    select "row"
    from lines
    where {{ setting('cleaning.identical_claim_lines') }} = 'reject'
        and hash(contract_id, loss_date, amount) in (
            select hash(contract_id, loss_date, amount) from lines group by all having count(*) > 1
        )
    qualify row_number() over (
        partition by
            absence, claim_id, contract_id, vehicle_id, loss_date, amount, report_date, entry_date,
            paid_date, odometer, component, invoiced, status, claim_type, other
        order by "row"
    ) > 1
),

judged as (
    select
        lines."row",
        coalesce(claim_id, concat(contract_id, '/', loss_date)) as claim_id,
        contract_id,
        contracts.vehicle_id,
        loss_date,
        greatest(least(known_date, first_known), loss_date) as known_date,
        amount,
        invoiced,
        case
            when paid_date is not null then if(paid_date <= {{ valuation_date() }}, 0, amount)
            when status = 'paid' then 0
            when status = 'open' or tracks_payment then amount
            when status = 'approved' and some_are_paid then amount
            when some_are_paid or some_are_open then 0
        end as outstanding,
        odometer,
        component,
        if(claim_type in ('goodwill', 'campaign'), claim_type, 'covered') as claim_type,
        case
            when absence is not null then absence
            when status = 'denied' or (status = 'void' and is_reversed is null) then status
            when regexp_matches(unreadable_columns, '(claim|contract)_id|loss_date|amount')
                or (by_vehicle and contains(unreadable_columns, 'vehicle_id')) then 'unreadable'
            when coalesce(contract_id, lines.vehicle_id) is null or loss_date is null or amount is null
                then 'missing_value'
            when lines."row" in (from copies) then 'duplicate'
            when contracts.vehicle_id is not null then 'kept'
            when contract_id in (select contract_id from unbooked)
                or (by_vehicle and lines.vehicle_id in (select vehicle_id from unbooked)) then 'later'
            else if(by_vehicle, 'no_vehicle', 'no_contract')
        end as verdict
    from lines
    left join contracts using (contract_id)
    left join reversals on claim is not distinct from (absence, lines.contract_id, claim_key)
    cross join statuses
),

several as (
    select
        claim_id,
        contract_id,
        verdict,
        min(loss_date) as first_loss,
        arg_max(component, (amount, component)) as largest_component
    from judged
    where claim_id in (select claim_id from judged group by all having count(*) > 1)
    group by all
)

select
    "row",
    judged.verdict,
    judged.claim_id,
    judged.contract_id,
    vehicle_id,
    -- A later line, such as a recovery, belongs to the loss that opened the claim.
    coalesce(first_loss, judged.loss_date) as loss_date,
    known_date as report_date,
    amount,
    invoiced,
    outstanding::decimal(18, 4) as outstanding,
    if(judged.loss_date = coalesce(first_loss, judged.loss_date), odometer, null) as odometer,
    component,
    -- A line with no component, such as labour, follows its claim's largest.
    coalesce(
        lower(coalesce(component, largest_component))
            in (select lower(trim(unnest({{ setting('components.powertrain') }}::text[])))),
        false
    ) as powertrain,
    claim_type
from judged
left join several
    on several.claim_id = judged.claim_id
    and several.contract_id is not distinct from judged.contract_id
    and several.verdict = judged.verdict
order by "row"
