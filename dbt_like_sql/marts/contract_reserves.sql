with future as (
    select
        contract,
        sum(exact(claims)) as expected_claims,
        sum(exact(expected_cost)) as expected_cost,
        sum(exact(present_value)) as present_value
    from {{ ref('future_claims') }}
    group by contract
)

select
    contract_id,
    product,
    coalesce(expected_claims, 0)::double as expected_claims,
    coalesce(expected_cost, 0)::double as expected_cost,
    coalesce(present_value, 0)::double as present_value
from {{ ref('known_contracts') }}
left join future using (contract)
order by contract_id
