with file_rows as (
    select
        'claims' as "table",
        "row",
        -- Lines with no id have versions only where later ones are said to replace their day's.
        [coalesce(contract_id, vehicle_id), coalesce(claim_id, loss_date::text)] as id,
        coalesce(as_at_date, entry_date) as entry_date,
        greatest(loss_date, report_date, paid_date, entry_date) as last_date,
        greatest(loss_date, report_date, entry_date) as known_date,
        case
            when as_at_date is not null then 2 * (as_at_date - date '1900-01-01')
            -- Of versions of one day, the open one came first.
            when {{ setting('cleaning.claim_rows') }} = 'versions'
                then 2 * (coalesce(claims.entry_date, last_date) - date '1900-01-01')
                    + (coalesce(status, '') not in ('open', 'approved'))::integer
        end as edition
    from {{ ref('stg_claims') }} as claims
    union all
    select
        'contracts',
        "row",
        [contract_id, if("transaction" is null, '', concat("transaction", transaction_date))],
        entry_date,
        greatest(sale_date, cancel_date, transaction_date, entry_date),
        greatest(sale_date, entry_date),
        null
    from {{ ref('stg_contracts') }}
    union all
    select 'products', "row", [product], null, null, null, null from {{ ref('stg_products') }}
    union all
    select 'odometer', "row", [vehicle_id, date::text], null, null, null, null
    from {{ ref('stg_odometer') }}
),

files as (
    select 'claims' as "table", "row", version from {{ ref('raw_claims') }}
    union all
    select 'contracts', "row", version from {{ ref('raw_contracts') }}
    union all
    select 'products', "row", version from {{ ref('raw_products') }}
    union all
    select 'odometer', "row", version from {{ ref('raw_odometer') }}
),

folders as (
    select "table", max(version) > min(version) as has_many_files from files group by "table"
),

-- Each file of a folder may hold a version, and so may each of a claim's rows within a file.
numbered as (
    select
        file_rows.*,
        version as file,
        (version, coalesce(edition, 0)) as version
    from file_rows
    inner join files using ("table", "row")
    inner join folders using ("table")
    where has_many_files or edition is not null
),

-- A file was taken no sooner than the last date in it or in those before it, stray years aside.
extracts as (
    select "table", file, max(max(last_date)) over (partition by "table" order by file) as taken_on
    from numbered
    inner join (
        select "table", file, quantile_disc(last_date, 0.97) as usual_end from numbered group by all
    ) using ("table", file)
    where last_date <= usual_end + 92
    group by "table", file
),

versions as (
    select
        "table",
        id,
        version,
        file,
        max(entry_date) as entry_date,
        max(last_date) as last_date,
        min(known_date) as known_date
    from numbered
    where list_count(id) = len(id)
    group by "table", id, version, file
),

-- Where every version has an entry date, an older one in a later file replaces nothing.
placed as (
    select
        *,
        (if(bool_and(entry_date is not null) over same_id, entry_date, null), version) as place
    from versions
    window same_id as (partition by "table", id)
),

dated as (
    select
        "table",
        id,
        version,
        place,
        min(known_date) over (history rows between unbounded preceding and 1 preceding) as first_known,
        case
            when row_number() over history = 1 then null
            when entry_date > coalesce(lag(entry_date) over history, '-infinity') then entry_date
            when file = lag(file) over history then coalesce(entry_date, last_date, date '1900-01-01')
            -- What the last version lacked was not known when its file was taken.
            when last_date > lag(last_date) over history
                then greatest(last_date, least(lag(taken_on) over history + 1, taken_on))
            else coalesce(taken_on, date '1900-01-01')
        end as known_from
    from placed
    left join extracts using ("table", file)
    window history as (partition by "table", id order by place)
),

replaced as (
    select
        dated.*,
        min(known_from) over (
            partition by "table", id order by place
            rows between 1 following and unbounded following
        ) as replaced_on
    from dated
)

select "table", "row", known_from, replaced_on, first_known
from numbered
inner join replaced using ("table", id, version)
where coalesce(known_from, replaced_on) is not null
order by "table", "row"
