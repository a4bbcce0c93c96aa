with reports as (
    select "row", greatest(report_date, loss_date) as reported_on
    from {{ ref('stg_claims') }}
    where reported_on is not null
    order by reported_on desc, "row"
    limit 2
)

select
    (select min(sale_date) from {{ ref('stg_contracts') }} where year(sale_date) > 1900)
        as first_sale,
    max(reported_on) as latest_report,
    first("row" order by reported_on desc, "row") as latest_report_row,
    min(reported_on) as previous_report
from reports
