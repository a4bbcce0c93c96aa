-- Wide tables are read again, which costs less than keeping them.
with dated as not materialized (
    select
        terms.* replace (
            coalesce(terms.in_service_date, inferred.in_service_date) as in_service_date,
            coalesce(term_from, 'in_service') as term_from,
            coalesce(usage_from, if(term_from = 'sale', 'sale', 'zero')) as usage_from,
            -- With no component named, no claim can be told to be under the second warranty.
            if(names_components, powertrain_months, null) as powertrain_months,
            if(names_components, powertrain_usage, null) as powertrain_usage
        ),
        coalesce(in_service_source, 'stated') as in_service_source
    from {{ ref('int_terms') }} as terms
    left join {{ ref('int_in_service') }} as inferred using ("row")
    cross join (select len({{ setting('components.powertrain') }}::text[]) > 0 as names_components)
),

-- With no products table, a product is of the kind that most of its contracts give.
kinds as (
    select product, first(kind order by contracts desc, kind desc) as usual_kind
    from (select product, kind, count(*) as contracts from dated where verdict = 'kept' group by all)
    group by product
),

judged as not materialized (
    select
        dated.*,
        case
            when verdict <> 'kept' then verdict
            when kind <> usual_kind then 'conflicting_kind'
            -- The first days of 1900 are a spreadsheet's zero.
            when year(in_service_date) <= 1900
                or years_between(in_service_date, sale_date) not between -3 and 110
                then 'implausible_date'
            when cancel_date < sale_date then 'cancelled_before_sale'
            when terms_are_invalid(dated)
                or (coalesce(term_months, term_usage, end_odometer) is null and end_date is null)
                then 'invalid_terms'
            else 'kept'
        end as own_verdict
    from dated
    left join kinds using (product)
),

repeated as (
    select *, struct_update(judged, "row" := 0, cancelled_later := false)::varchar as content
    from judged
    where own_verdict = 'kept'
        and contract_id in (
            select contract_id from {{ ref('int_terms') }} group by all having count(*) > 1
        )
),

-- Of rows that share an id, the earliest sale stands, a sale before a reversal, and a cancelled
-- version before a live one. One that tells of a later cancellation was written later, so gives way.
copies as (
    select
        "row",
        if(content = first(content) over versions, 'duplicate', 'conflicting_duplicate') as as_copy
    from repeated
    window versions as (
        partition by contract_id
        order by
            sale_date, coalesce(premium < 0, false), cancel_date nulls last, cancelled_later, content,
            "row"
    )
    qualify row_number() over versions > 1
),

ranked as not materialized (
    select
        judged.*,
        coalesce(as_copy, own_verdict) as final_verdict,
        if(term_from = 'sale', greatest(start_date, sale_date), in_service_date) as term_start
    from judged
    left join copies using ("row")
),

openings as not materialized (
    select
        "row",
        final_verdict as verdict,
        contract_id,
        vehicle_id,
        product,
        kind,
        in_service_date,
        in_service_source,
        try_cast(regexp_extract(model_year, '(19|20)\d\d') as integer) as model_year,
        sale_date,
        cancel_date,
        sale_odometer,
        premium,
        commission,
        admin_fee,
        refund,
        case
            when end_date is null or abs(12 * years_between(term_start, end_date) - term_months) <= 1
                then term_months
            when in_service_source <> 'stated' and term_from = 'in_service' and term_months is not null
                then term_months
            else greatest(round(12 * years_between(term_start, end_date)), 1)
        end as term_months,
        term_usage,
        term_from,
        usage_from,
        end_date,
        end_odometer,
        wait_days,
        wait_usage,
        base_months,
        base_usage,
        powertrain_months,
        powertrain_usage,
        deductible,
        claim_limit,
        aggregate_limit,
        service_months,
        service_usage,
        case
            when final_verdict <> 'kept' then null
            when start_date > sale_date then start_date
            else sale_date + ceil(coalesce(wait_days, 0))::integer
        end as cover_start_date,
        if(final_verdict = 'kept', add_months(in_service_date, base_months), null) as base_end_date,
        if(final_verdict = 'kept', add_months(in_service_date, powertrain_months), null)
            as powertrain_end_date,
        -- Cover that ends only on usage needs some horizon: thirty years.
        if(
            final_verdict = 'kept',
            coalesce(end_date, add_months(term_start, coalesce(ranked.term_months, 360))),
            null
        ) as term_end_date,
        factors
    from ranked
),

fates as (
    select contract_id, bool_or(verdict = 'kept') as is_kept, bool_or(verdict = 'later') as is_later
    from openings
    semi join {{ ref('int_transactions') }} using (contract_id)
    group by contract_id
),

movements as (
    select
        "row",
        case
            when verdict <> 'kept' then verdict
            when is_kept then 'applied'
            when is_later then 'later'
            else 'not_opened'
        end as verdict,
        contract_id
    from {{ ref('int_transactions') }}
    left join fates using (contract_id)
    where not opens
)

from (from openings union all by name from movements)
order by "row"
