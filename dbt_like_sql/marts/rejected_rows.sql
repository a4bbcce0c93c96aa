with rules (rule, "column", remedy) as (
    values
        ('unreadable', null, 'Correct the cell.'),
        ('missing_value', null, 'The cell is blank. Fill it in, or remove the row.'),
        ('duplicate', null, 'The row repeats another. Remove it.'),
        ('conflicting_duplicate', null, 'Another row has this id and other values. Keep one.'),
        ('superseded', null, 'A later version replaces it. Nothing need be done.'),
        ('denied', 'status', 'The line is denied, so it is no claim. Nothing need be done.'),
        ('void', 'status', 'The line is void, so it is no claim. Nothing need be done.'),
        ('reserved_name', 'product', 'ALL stands for the whole book. Rename the product.'),
        ('invalid_terms', 'term_months',
            'Give a time or usage limit. Limits are positive, or blank for none, and at most 600 months.'),
        ('no_sale_date', 'sale_date', 'Fill in the sale date.'),
        ('unknown_product', 'product', 'Correct the name, or add the product to the products file.'),
        ('implausible_date', 'in_service_date',
            'The vehicle is of 1900 or before, or new over 3 years after the sale. Correct the dates.'),
        ('cancelled_before_sale', 'cancel_date', 'It is before the sale. Correct the dates.'),
        ('unknown_kind', 'kind',
            'Write warranty or service_plan, or give your word under [values.contracts.kind].'),
        ('conflicting_kind', 'kind', 'Most contracts of its product are of the other kind. Correct it.'),
        ('unknown_transaction', 'transaction',
            'Say what the word means under [values.contracts.transaction] in onrisk.toml.'),
        ('no_transaction_date', 'transaction_date', 'Fill in the date of the transaction.'),
        ('not_opened', 'contract_id', 'No kept row opens this contract. Add its `new` row.'),
        ('unsigned_movement', 'premium',
            'The cancellation adds premium, so its money is ignored. Write a refund as negative premium.'),
        ('no_contract', 'contract_id',
            'No kept contract sold by the valuation date has this id. Correct it, or add the contract.'),
        ('before_claims_from', 'loss_date',
            'The file is incomplete before claims_from, so the loss stays out of every fit and reserve.'),
        ('before_sale', 'loss_date', 'The loss is before the sale or the delivery. Check the dates.'),
        ('in_waiting_period', 'loss_date',
            'Cover had not started. Check the date, start_date, wait_days and wait_usage.'),
        ('after_term', 'loss_date', 'The loss is after the term ended. Check the date and the terms.'),
        ('after_cancellation', 'loss_date', 'The loss is after the cancellation. Check the dates.'),
        ('beyond_usage_limit', 'odometer',
            'The vehicle had passed the usage limit. Check the readings and the terms.'),
        ('in_base_warranty', 'loss_date',
            'The manufacturer''s warranty was still running. Check the date, readings and terms.'),
        ('in_powertrain_warranty', 'component',
            'The manufacturer''s powertrain warranty was still running. Check the component and terms.'),
        ('net_recovery', 'amount', 'The claim''s lines add up to less than zero. Add the payment.'),
        ('nil_claim', 'amount', 'The claim cost nothing. If it is still open, give its estimate.'),
        ('reported_before_loss', 'report_date', 'It is taken as reported on the loss date. Check both.'),
        ('no_vehicle', 'vehicle_id', 'No kept contract is on this vehicle. Correct the id.'),
        ('odometer_placeholder', 'odometer', 'Zero or all nines stands for unknown. Leave it blank.'),
        ('extreme_usage', 'odometer',
            'Usage a day is outside cleaning.min_daily_usage and max_daily_usage. Correct the reading.'),
        ('odometer_extra_digit', 'odometer', 'It is several times what is credible. Correct the reading.'),
        ('odometer_conflict', 'odometer',
            'It disagrees with the vehicle''s other readings. Check its digits and its unit.'),
        ('odometer_replaced', 'odometer', 'The instrument seems replaced. Add the old one''s last reading.')
),

file_rows as (
    select 'products' as "table", "row", product as id, null::decimal(18, 4) as amount, verdict,
        unreadable, unreadable_columns, if(product is null, 'product', 'kind') as blank_column
    from {{ ref('stg_products') }} inner join {{ ref('int_products') }} using ("row")
    union all
    select 'contracts', "row", staged.contract_id, staged.premium, verdict,
        unreadable, unreadable_columns, if(staged.contract_id is null, 'contract_id', 'product')
    from {{ ref('stg_contracts') }} as staged inner join {{ ref('int_contracts') }} using ("row")
    union all
    select 'claims', "row", staged.claim_id, staged.amount, verdict, unreadable, unreadable_columns,
        case
            when staged.amount is null then 'amount'
            when staged.loss_date is null then 'loss_date'
            else 'contract_id'
        end
    from {{ ref('stg_claims') }} as staged inner join {{ ref('int_claims') }} using ("row")
    union all
    select 'odometer', "row", staged.vehicle_id, null, verdict, unreadable, unreadable_columns,
        case
            when staged.odometer is null then 'odometer'
            when staged.date is null then 'date'
            else 'vehicle_id'
        end
    from {{ ref('stg_odometer') }} as staged inner join {{ ref('int_readings') }} using ("row")
    where "table" = 'odometer'
),

kept as (
    select "table", "row", id, unreadable, unreadable_columns
    from file_rows where verdict in ('kept', 'applied')
),

-- Only a rejected row has an amount, so that the column adds up to the money left out.
events as (
    select "table", "row", verdict as rule, 'rejected' as action, amount, id,
        case verdict when 'unreadable' then unreadable_columns when 'missing_value' then blank_column end
            as "column",
        if(verdict = 'unreadable', unreadable, null) as remedy
    from file_rows
    where verdict not in ('kept', 'applied', 'later')
    union all
    select "table", "row", 'unreadable', 'value_ignored', null, id, unreadable_columns, unreadable
    from kept
    where unreadable is not null
    union all
    select "table", "row", verdict, 'reading_dropped', null, id,
        if("table" = 'contracts', 'sale_odometer', null), null
    from {{ ref('int_readings') }} inner join kept using ("table", "row")
    where verdict <> 'kept'
    union all
    select "table", "row", 'reported_before_loss', 'value_ignored', null, id, null, null
    from {{ ref('stg_claims') }} inner join kept using ("row")
    where "table" = 'claims' and report_date < loss_date
    union all
    select "table", "row", 'unsigned_movement', 'value_ignored', null, id, null, null
    from (select unnest(rows_repeating_price) as "row" from {{ ref('int_amendments') }})
    inner join kept using ("row")
    where "table" = 'contracts'
),

places as (
    select 'products' as "table", "row", file, file_row from {{ ref('raw_products') }}
    union all
    select 'contracts', "row", file, file_row from {{ ref('raw_contracts') }}
    union all
    select 'claims', "row", file, file_row from {{ ref('raw_claims') }}
    union all
    select 'odometer', "row", file, file_row from {{ ref('raw_odometer') }}
)

select
    "table",
    file_row as "row",
    rule,
    action,
    amount,
    id,
    coalesce(events."column", rules."column") as "column",
    coalesce(events.remedy, concat('No kept product is called ' || product || '. ', rules.remedy))
        as remedy,
    file
from events
inner join places using ("table", "row")
left join rules using (rule)
left join (
    select 'contracts' as "table", "row", product from {{ ref('int_contracts') }}
    where verdict = 'unknown_product'
) using ("table", "row")
order by "table", events."row", rule
