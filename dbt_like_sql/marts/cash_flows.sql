with by_quarter as (
    select
        product,
        quarter,
        sum(exact(claims)) as expected_claims,
        sum(exact(expected_cost)) as expected_cost,
        sum(exact(present_value)) as present_value
    from {{ ref('future_claims') }}
    inner join {{ ref('known_contracts') }} using (contract)
    group by grouping sets ((product, quarter), (quarter))
)

select
    coalesce(by_quarter.product, 'ALL') as product,
    quarter_name(
        {{ valuation_date() }} + to_months(3 * quarter::integer),
        {{ setting('calendar.year_end_month') }}
    ) as loss_quarter,
    expected_claims::double as expected_claims,
    expected_cost::double as expected_cost,
    present_value::double as present_value
from by_quarter
order by by_quarter.product nulls last, quarter
