"""The trade's usual headers for each column.

They are only ever suggested: "cost" or "start date" could mean something else in someone's system.
An entry is first words, a slash, and the words that may follow any of them.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, lru_cache

from onrisk.book.readers.cells import fold, tidy

_ID = "id,no,nr,num,nbr,number,ref,reference,"
_ON = "date,on,at"
_MONEY = "amount,amt,cost,costs,value,total"
_ODOMETER = "odometer,odo,odom,mileage,km,kms,miles,engine hours"
_MONTHS = "months,mos,mths,years,term,term months,warranty months"
_USAGE = "km,miles,mileage,hours,term miles,warranty km,warranty miles"
_MAKER = "base,basic,oem,factory,manufacturer,mfr,mfg,bumper to bumper"
_POWERTRAIN = "powertrain,power train,pt,drivetrain,oem powertrain,factory powertrain,mfr pt"

_LIKELY = {
    "contract_id": (f"contract,policy,pol,agreement,agmt,certificate,cert,warranty,vsc/{_ID}",),
    "claim_id": (f"claim,clm/{_ID}",),
    "vehicle_id": (f"vin,vehicle vin,chassis,frame/{_ID}", "vehicle identification/number,no"),
    "product": ("product,plan,cover,coverage,scheme/code,id,cd,",),
    "kind": ("product,plan,cover,contract/type,kind",),
    "in_service_date": (
        "in service,in svc,registration,first registration,reg,first reg/date,",
        "first registered,isd,original in service,vehicle in service,first use/date,",
    ),
    "sale_date": (
        f"sale,sales,sold,purchase,contract,agreement,issue,inception/{_ON}",
        "contract,agreement,policy/sale date,purchase date,sold date",
        "sold,inception/",
    ),
    "cancel_date": (
        f"cancel,cancelled,canceled,cancellation,canc,cxl,termination,terminated/{_ON}",
        "cancel,cancellation/effective date",
    ),
    "transaction": ("transaction,trans,tran,txn,trx,movement/type,code,",),
    "transaction_date": ("transaction,trans,tran,txn,trx,movement/date,effective date,eff date",),
    "entry_date": (f"entry,entered,booked,booking,posted,posting,accounting,processed/{_ON}",),
    "model_year": ("model,vehicle,veh,manufacture,build/year,yr", "my/"),
    "start_date": ("start,cover start,coverage start,contract start,policy start,begin/date,",),
    "end_date": (
        f"end,expiry,expiration,expire,expires,exp/{_ON}",
        "cover,coverage,contract,policy,warranty/end,end date,expiry,expiry date,expiration date",
        "expiry,expiration,expires,valid to,valid until/",
    ),
    "end_odometer": (f"end,ending,expiry,expiration,expire,exp/{_ODOMETER}",),
    "commission": ("commission,dealer commission,agent commission,comm/amount,amt,paid,",),
    "admin_fee": ("admin,administration,administrator/fee,fees,fee amount",),
    "refund": ("refund,refunded,cancel refund,cancellation refund/amount,amt,", "return/premium"),
    "loss_date": (f"loss,failure,fail,repair,incident,breakdown,service,occurrence/{_ON}",),
    "report_date": (f"report,reported,notified,notification,received,claim received/{_ON},",),
    "paid_date": (f"paid,payment,pay,settled,settlement,check,cheque/{_ON}",),
    "date": (f"reading,read,odometer,inspection/{_ON}",),
    "amount": (f"claim,paid,net,approved,authorized,authorised,total,total claim/{_MONEY}",),
    "invoiced": (f"invoice,invoiced,billed/{_MONEY}",),
    "premium": ("written,gross,net,contract,gross written/premium,price", "gwp,premium/,amount"),
    "odometer": (
        f"{_ODOMETER}/,reading,at loss,at failure,at claim,at repair",
        f"loss,failure,claim,repair,ro/{_ODOMETER}",
    ),
    "sale_odometer": (
        f"sale,start,starting,purchase,begin,contract,inception/{_ODOMETER}",
        f"{_ODOMETER}/at sale,at purchase,at inception,at start,",
    ),
    "component": ("component,failed component,part,failed part,causal part/,name,group",),
    "status": ("claim,clm,line,payment,/status,status code", "claim/state,decision,outcome"),
    "claim_type": ("claim,clm/type,category,class,kind",),
    "deductible": ("excess,deductible,ded/,amount,amt",),
    "claim_limit": ("claim,per claim,single claim/limit,cap", "max claim,limit per claim/"),
    "aggregate_limit": ("aggregate,agg,total,lifetime/limit,cap,liability", "max/payout"),
    "term_months": ("term,duration,contract term,cover,coverage/months,mos,mths,years", "term/"),
    "term_usage": (f"term,max,coverage/{_USAGE}", "km,miles,mileage,usage,distance/limit"),
    "term_from": ("term/basis,start,starts", "months/from"),
    "usage_from": ("miles,mileage,km/from,basis",),
    "wait_days": ("wait,waiting,waiting period/days", "waiting/period"),
    "wait_usage": ("wait,waiting,waiting period/km,miles,mileage,hours",),
    "base_months": (f"{_MAKER}/{_MONTHS}",),
    "base_usage": (f"{_MAKER}/{_USAGE}",),
    "powertrain_months": (f"{_POWERTRAIN}/{_MONTHS}",),
    "powertrain_usage": (f"{_POWERTRAIN}/{_USAGE}",),
    "service_months": ("service interval,interval/months",),
    "service_usage": ("service interval,interval,service/km,miles,hours",),
}
# Taken only where nothing likelier is there.
_POSSIBLE = {
    "claim_id": (f"repair order,ro,job,job card,work order,authorization,auth/{_ID}",),
    "vehicle_id": (f"vehicle,asset,fleet,unit,serial/{_ID}", "registration,reg/no,number"),
    "product": ("product,plan,cover,coverage,scheme/name,description", "program,programme/"),
    "kind": ("type/",),
    "in_service_date": ("delivery,warranty start/date",),
    "sale_date": ("effective,eff,start,policy start,contract start,cover start,transaction/date",),
    "start_date": ("effective,eff/date",),
    "loss_date": ("claim,ro,ro open,repair order,job/date", "date/"),
    "report_date": (f"claim,open,opened,submitted,claim open/{_ON}",),
    "date": ("service,visit/date",),
    "amount": ("amt,cost,paid,total,incurred,payment/", "repair/cost", f"gross/{_MONEY}"),
    "premium": ("retail,customer,sale,selling,purchase,/price", "dealer/cost"),
    "component": ("failure,repair,labor op,labour op/category,group,code", "system/"),
    "claim_limit": ("liability/limit,cap",),
    "term_months": ("duration,months/",),
    "term_usage": ("miles,km/",),
    "odometer": ("hours/,reading,at loss,at failure,at claim",),
}
# The parts that a claim's cost may be split into.
_COSTS = {
    "cost": (
        f"parts,labor,labour,sublet,tax,vat,towing,rental,misc,fluids,material/{_MONEY},paid,",
        f"part,other/{_MONEY}",
    )
}
# The columns of contracts that people report by.
_SEGMENTS = {
    "dealer": (f"dealer,dealership,selling dealer,seller,retailer/code,cd,name,{_ID}",),
    "make": ("make,vehicle make,veh make,brand,marque,manufacturer/",),
    "model": ("model,vehicle model,veh model/,name",),
    "region": ("region,territory/,code,name",),
    "state": ("state,dealer state,province/,code",),
    "channel": ("channel,sales channel/",),
}


def words_of(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(header).replace("#", " no"))
    return ["date" if word == "dt" else word for word in re.findall(r"[^\W_]+", fold(spaced))]


@lru_cache(maxsize=4096)
def _spellings(header: str) -> set[str]:
    """Its words in sorted order, so that "Date of Loss" is "LossDate"; and its letters alone."""
    words = words_of(header)
    return {" ".join(sorted(word for word in words if word != "of")), "".join(words)}


class Lexicon:
    """The names that a header may stand for."""

    def __init__(self, entries: Mapping[str, tuple[str, ...]]) -> None:
        self._entries = entries

    @cached_property
    def _names(self) -> dict[str, set[str]]:
        names = defaultdict(set)
        for name, listed in self._entries.items():
            for entry in listed:
                heads, tails = (part.split(",") for part in entry.split("/"))
                for phrase in (f"{head} {tail}" for head in heads for tail in tails):
                    for spelling in _spellings(phrase) - {""}:
                        names[spelling].add(name)
        return names

    def __call__(self, header: str) -> set[str]:
        if "%" in header:
            return set()
        spellings = _spellings(header) | _spellings(re.sub(r"[(\[].*", "", header))
        return {name for spelling in spellings for name in self._names.get(spelling, ())}


likely = Lexicon({name: (*entries, f"{name}/") for name, entries in _LIKELY.items()})
possible = Lexicon(_POSSIBLE)
part_of_cost = Lexicon(_COSTS)
segment = Lexicon(_SEGMENTS)
# Where rows are versions, this says when each became known. Of a lone row it says nothing.
version_date = Lexicon(
    {"entry_date": (f"last updated,updated,last modified,modified,as of,as at,status/{_ON},",)}
)
