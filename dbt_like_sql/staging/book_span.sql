with days as (
    select greatest(report_date, loss_date) as reported_on, min("row") as "row", count(*) as lines
    from {{ ref('stg_claims') }}
    where reported_on is not null
    group by reported_on
),

-- A few lines after eighteen months of silence are more likely a mistyped year than news.
strays as (
    select reported_on, "row"
    from days
    qualify reported_on - lag(reported_on) over (order by reported_on) > 550
        and sum(lines) over (order by reported_on desc) <= 0.03 * sum(lines) over ()
)

select
    (select min(sale_date) from {{ ref('stg_contracts') }} where year(sale_date) > 1900)
        as first_sale,
    (select max(reported_on) from days) as latest_report,
    min(reported_on) as stray_report,
    arg_min("row", reported_on) as stray_row
from strays
