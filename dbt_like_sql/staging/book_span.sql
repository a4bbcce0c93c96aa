with days as (
    select
        greatest(report_date, loss_date, entry_date) as reported_on,
        min("row") as "row",
        count(*) as lines
    from {{ ref('stg_claims') }}
    anti join (
        select "row" from {{ ref('row_versions') }} where "table" = 'claims' and replaced_on is not null
    ) using ("row")
    where reported_on is not null
    group by reported_on
),

-- Each day is tried as the last real one. The pace before it, the lesser of the last quarter's and
-- the last year's, says how many lines and how many days with lines should follow.
endings as (
    select
        reported_on,
        "row",
        reported_on - lag(reported_on) over (order by reported_on) as quiet_days,
        lead(reported_on) over (order by reported_on) as next_day,
        max(reported_on) over () - reported_on as days_left,
        sum(lines) over () as all_lines,
        all_lines - sum(lines) over (order by reported_on) as lines_left,
        days_left * least(sum(lines) over a_quarter / 91, sum(lines) over a_year / 365) as lines_due,
        days_left * least(count(*) over a_quarter / 91, count(*) over a_year / 365) as days_due
    from days
    window
        a_quarter as (order by reported_on range interval 90 days preceding),
        a_year as (order by reported_on range interval 364 days preceding)
),

-- A few lines where far more were due, or after eighteen months of silence, are more likely
-- mistyped dates than news. They start where the lines fall below a quarter of the pace (a CUSUM).
last_real_day as (
    select reported_on, next_day
    from endings
    where lines_left between 1 and 0.03 * all_lines
        and (
            (days_left >= 45 and days_due >= 10 and lines_left <= 0.1 * lines_due)
            or next_day - reported_on > 550
        )
    order by days_left * max(lines_due / days_left) over () / 4 - lines_left desc, reported_on
    limit 1
),

real_days as (
    select reported_on, quiet_days
    from endings
    where (reported_on > (select reported_on from last_real_day)) is not true
),

last_year as (
    select avg(quiet_days) as mean_gap, max(quiet_days)::integer as longest_gap
    from real_days
    where reported_on > (select max(reported_on) from real_days) - 365
    having count(quiet_days) >= 8
),

strays as (
    select reported_on, file, file_row
    from days
    inner join {{ ref('raw_claims') }} using ("row")
    where reported_on >= (select next_day from last_real_day)
)

select
    (select min(sale_date) from {{ ref('stg_contracts') }} where year(sale_date) > 1900)
        as first_sale,
    (select max(reported_on) from real_days) as latest_report,
    min(reported_on) as stray_report,
    arg_min(file_row, reported_on) as stray_row,
    arg_min(file, reported_on) as stray_file,
    (select mean_gap from last_year) as mean_gap,
    (select longest_gap from last_year) as longest_gap
from strays
