-- Run on every connection, before any model.

create temporary macro years_between(earlier, later) as (later - earlier) / 365.25::double;

-- Whole months keep the day of the month; a fraction of one is counted in days.
create temporary macro add_months(day, months) as
    (day + to_months(floor(months)::integer))::date + round(months % 1 * 30.4375)::integer;

-- Floats add up differently on different numbers of threads; decimals do not.
create temporary macro exact(amount) as amount::decimal(38, 7);

-- 0 may mean "no limit" in one dealer system and "no cover" in another, so it is refused.
create temporary macro terms_are_invalid(terms) as coalesce(
    least(terms.term_months, terms.term_usage, terms.claim_limit) <= 0
    or greatest(terms.term_months, terms.base_months, terms.powertrain_months) > 600
    or terms.wait_days not between 0 and 18000
    or least(terms.base_months, terms.base_usage, terms.deductible) < 0
    or least(terms.powertrain_months, terms.powertrain_usage, terms.wait_usage) < 0
    or terms.aggregate_limit <= 0
    or (terms.kind = 'service_plan' and least(terms.service_months, terms.service_usage) <= 0),
    false
);

-- Blank where there is nothing to divide by.
create temporary macro share_of(part, whole) as if(whole > 0.005, part / whole, null);

-- A financial year is named by the year in which it ends.
create temporary macro quarter_name(day, year_end_month) as concat(
    year(day + to_months(12 - year_end_month)), 'Q', quarter(day + to_months(12 - year_end_month))
);

-- Quarters count back in steps of three months from the valuation date, which ends quarter 0.
create temporary macro quarters_before(day, valued) as date_diff('month', day, valued) // 3;
create temporary macro quarter_start(day, valued) as
    (valued + 1 - to_months(3 * quarters_before(day, valued)::integer + 3))::date;

-- Counted from the day after, since a year before 28 February need not be the end of a month.
create temporary macro is_in_year_to(day, valued) as
    day >= valued + 1 - interval 1 year and day <= valued;

-- Of a list of outcomes in rising order.
create temporary macro rank_at(ordered, level) as ceil(round(level * len(ordered), 6))::bigint;
create temporary macro value_at_risk(ordered, level) as ordered[rank_at(ordered, level)];
create temporary macro tail_value_at_risk(ordered, level) as
    list_avg(ordered[rank_at(ordered, level):]);

-- Of a row of row_versions: why it does not stand on a day, or null if it does.
create temporary macro version_verdict(versions, day) as case
    when versions.replaced_on <= day then 'superseded'
    when versions.known_from > day then 'later'
end;

-- Lines that the ledger itself withdraws. They are reconciled, and nothing is lost with them.
create temporary macro is_withdrawn(verdict) as verdict in ('denied', 'void', 'superseded');

-- A sum that is blank only if both parts are.
create temporary macro add_known(first, second) as coalesce(first + second, first, second);
