"""What the book shows of each plan: its readings, its services, and where it stands now."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints
from onrisk.book.known import Book
from onrisk.book.schemas import SERVICE_PLAN
from onrisk.errors import CannotFitError
from onrisk.methods.service_schedule.plans import DAY, Plans
from onrisk.stats.paths import NEVER, SampledPaths

_USED = 0.25  # years: a vehicle this old may be part of the way to its next service
_FEWEST_FIRST_SERVICES = 20  # that can show where a product's schedule counts from
_BLIND_GAPS = 4  # the latest gaps with no odometer, whose dates weigh a vehicle's paths
#: The mean miss of whole intervals, in intervals, above which first services follow no schedule.
#: Dates at random would miss by 0.25.
_SCHEDULE_MISFIT = 0.18
#: In intervals. A gap is cut this much before its services are counted: a little for lateness, and
#: more if it has no reading, since it is then more often a quiet spell than a skipped service.
_USUAL_LATENESS, _QUIET_SPELL = 0.1, 0.15
_SHORT_WAIT = 0.5  # of an interval: no service falls due before cover that starts so soon


@dataclass(frozen=True)
class ServiceHistory:
    """`readings` and `services` are in order of `plan` (a row of `plans`) and `age`.

    A service closes a gap that opened at `start_age` and `start_usage`, `progress` intervals long,
    in which `dues` services fell due under the plan, `spacing` years apart, after `unobserved` more
    before `claims_from`. A usage is interpolated where it was not read, and NaN after the last
    reading. A gap is `whole` if every service due in it could have been seen, and `measured` if its
    progress also needed no interpolation.
    """

    plans: Plans
    readings: pd.DataFrame
    services: pd.DataFrame
    notes: tuple[str, ...]


def read_history(book: Book) -> ServiceHistory:
    contracts = book.contracts[book.contracts["kind"] == SERVICE_PLAN]
    if contracts.empty:
        raise CannotFitError(f"No service plan was sold by {book.valuation_date}.")
    readings = _readings(book, contracts)
    services = book.claims[book.claims["kind"] == SERVICE_PLAN].reset_index(drop=True)
    services["plan"] = np.searchsorted(contracts["contract"], services["contract"])
    odometers = _Odometers(readings, len(contracts))
    plans, notes = _new_plans(contracts, services)
    services = _gaps(plans, services, odometers)
    plans, origin_notes = _choose_origins(book, plans, services)
    services = _count_dues(book, plans, _gaps(plans, services, odometers), odometers)
    if blank := int(services["odometer"].isna().sum()):
        notes.append(f"{blank:,} services have no odometer; their dates stand in for it.")
    return ServiceHistory(
        _anchored(plans, services, odometers), readings, services, (*notes, *origin_notes)
    )


def _readings(book: Book, contracts: pd.DataFrame) -> pd.DataFrame:
    owners = contracts[["vehicle", "in_service_date"]].assign(plan=np.arange(len(contracts)))
    read = owners.merge(book.readings.drop(columns="age"), on="vehicle")
    read["age"] = ((read["date"] - read["in_service_date"]).dt.days + 0.5) * DAY
    read = read.loc[read["age"] > 0, ["plan", "age", "odometer", "source"]]
    return read.astype({"odometer": float}).sort_values(["plan", "age"], ignore_index=True)


class _Odometers:
    """Each plan's readings, joined by straight lines."""

    def __init__(self, readings: pd.DataFrame, plans: int) -> None:
        ids = np.arange(plans)
        last = readings.groupby("plan")[["age", "odometer"]].last().reindex(ids, fill_value=0.0)
        self.last_age, self.last_usage = last["age"].to_numpy(), last["odometer"].to_numpy()
        path = np.r_[ids, readings["plan"], ids]
        ages = np.r_[np.zeros(plans), readings["age"], np.full(plans, NEVER)]
        usages = np.r_[np.zeros(plans), readings["odometer"], self.last_usage]
        order = np.argsort(path, kind="stable")
        self.paths = SampledPaths(ids[:, None], path[order], ages[order], usages[order])

    def at(self, age: Floats, plan: Ints) -> Floats:
        """NaN after the last reading."""
        known = age <= self.last_age[plan] + 0.75 * DAY
        return np.where(known, self.paths.usage_at(age, plan), np.nan)


def _new_plans(contracts: pd.DataFrame, services: pd.DataFrame) -> tuple[Plans, list[str]]:
    """Plans whose schedules start at the sale."""

    def interval(column: str) -> Floats:
        values = contracts[column].to_numpy(float, na_value=np.inf)
        return np.where(values > 0, values, np.inf)

    years, usage = interval("service_months") / 12, interval("service_usage")
    names, notes = contracts["product"].to_numpy(), []
    unset = np.isinf(years) & np.isinf(usage)
    for name in np.unique(names[unset]):
        own = services[names[services["plan"]] == name]
        usual = own.groupby("plan")["age"].diff().median()
        if not usual > 0:
            raise CannotFitError(
                f"{name} has no service interval, and no vehicle has had two services to show one. "
                "Give service_months or service_usage in products."
            )
        years[unset & (names == name)] = usual
        notes.append(f"{name} has no service interval; its usual {12 * usual:.1f} months is used.")

    count, sale_age = len(contracts), contracts["sale_age"].to_numpy(float)
    origin, none = np.maximum(sale_age, 0) + DAY / 2, np.zeros(count, dtype=int)
    plans = Plans(
        contract=contracts["contract"].to_numpy(int),
        product=contracts["product_index"].to_numpy(int),
        every_years=years,
        every_usage=usage,
        sale_age=sale_age,
        valuation_age=contracts["valuation_age"].to_numpy(float),
        origin_age=origin,
        adrift=np.zeros(count, dtype=bool),
        anchor_age=origin,
        number=none,
        turn=none,
        known_ages=np.zeros((count, 3)),
        known_usages=np.zeros((count, 3)),
        blind_ages=np.full((count, _BLIND_GAPS + 1), np.nan),
    )
    return plans, notes


def _gaps(plans: Plans, services: pd.DataFrame, odometers: _Odometers) -> pd.DataFrame:
    plan, age = services["plan"].to_numpy(), services["age"].to_numpy(float)
    first = np.diff(plan, prepend=-1) != 0
    start = np.minimum(np.where(first, plans.origin_age[plan], np.roll(age, 1)), age)
    usage, start_usage = odometers.at(age, plan), odometers.at(start, plan)
    return services.assign(
        first=first,
        start_age=start,
        start_usage=start_usage,
        usage=usage,
        progress=plans.progress(age - start, usage - start_usage, plan),
    )


def _choose_origins(book: Book, plans: Plans, services: pd.DataFrame) -> tuple[Plans, list[str]]:
    """Whether plans sold after delivery count from the sale, from new, or from neither.

    Counted from the right origin, first services come after a whole number of intervals.
    """

    def misfit(progress: pd.Series) -> float:
        return float(np.abs(progress - np.maximum(np.rint(progress), 1)).mean())

    late = services["first"] & (plans.sale_age[services["plan"]] > 7 * DAY)
    late &= (plans.sale_age - plans.valuation_age)[services["plan"]] >= book.observed_from
    tolerance = np.fmax(
        _SCHEDULE_MISFIT, 1.5 * misfit(services.loc[~services["first"], "progress"])
    )
    origin, adrift, notes = plans.origin_age.copy(), plans.adrift.copy(), []
    classes = book.rating_classes.of_contract[plans.contract]
    for own, firsts in services[late].groupby(classes[services["plan"][late]]):
        if len(firsts) < _FEWEST_FIRST_SERVICES:
            continue
        from_sale = misfit(firsts["progress"])
        from_new = misfit(plans.progress(firsts["age"], firsts["usage"], firsts["plan"].to_numpy()))
        name, members = book.rating_classes.labels[own], classes == own
        if min(from_sale, from_new) > tolerance:
            adrift[members] = plans.sale_age[members] > _USED
            notes.append(f"Used vehicles join {name} at any point between two services.")
        elif from_new < from_sale:
            origin[members] = DAY / 2
            notes.append(f"Services on {name} count from delivery, not from the plan's sale.")
    return replace(plans, origin_age=origin, anchor_age=origin, adrift=adrift), notes


def _count_dues(
    book: Book, plans: Plans, services: pd.DataFrame, odometers: _Odometers
) -> pd.DataFrame:
    """A gap of two intervals hides a skipped service; it was due all the same."""
    plan, age, first = (services[name].to_numpy() for name in ("plan", "age", "first"))
    progress, usage = services["progress"].to_numpy(), services["usage"].to_numpy()
    by_time_alone = np.isinf(plans.every_usage[plan])
    blind = np.isnan(usage) & ~by_time_alone
    cover_start = book.cover.take(plans.contract).window(odometers.paths)[0][plan, 0]
    seen_from = np.maximum(cover_start, plans.valuation_age[plan] + book.observed_from)
    start, start_usage = services["start_age"].to_numpy(), services["start_usage"].to_numpy()
    missed = plans.progress(seen_from - start, odometers.at(seen_from, plan) - start_usage, plan)
    whole = ~first | (~plans.adrift[plan] & (missed < _SHORT_WAIT))

    single = progress[whole & ~blind & (progress < 1.5)]
    usual = np.clip(np.median(single), 0.8, 1.25) if len(single) else 1.0
    guessed = (age - start) / _usual_gap(plans, services, odometers)
    fallen = np.maximum(np.rint(np.where(blind, guessed - _QUIET_SPELL, progress / usual)), 1)

    def due_since(since: Floats) -> Ints:
        """In a gap that is not whole, counting back from its service."""
        intervals = plans.progress(age - since, usage - odometers.at(since, plan), plan)
        counted = np.maximum(np.ceil(intervals / usual - _USUAL_LATENESS), 1)
        capped = np.where(plans.adrift[plan], counted, np.minimum(counted, fallen))
        return np.where(whole, fallen, capped).astype(int)

    covered, dues = due_since(cover_start), due_since(seen_from)
    fallen = np.where(first & plans.adrift[plan], covered, fallen).astype(int)

    read = services["odometer"].notna().to_numpy()
    read_at_sale = book.contracts["sale_odometer"].notna().to_numpy()[plans.contract]
    start_read = np.where(
        first, (read_at_sale | (plans.origin_age < 7 * DAY))[plan], np.roll(read, 1)
    )
    return services.assign(
        whole=whole,
        blind=blind,
        measured=whole & ~blind & (by_time_alone | (read & start_read)),
        dues=dues,
        unobserved=covered - dues,
        spacing=(age - start)
        / np.where(first & plans.adrift[plan], np.maximum(progress, 1), fallen),
        turn=pd.Series(covered).groupby(plan).cumsum(),
        number=pd.Series(fallen).groupby(plan).cumsum(),
    )


def _usual_gap(plans: Plans, services: pd.DataFrame, odometers: _Odometers) -> Floats:
    """The years between services: from the vehicle's readings, or else from its shorter gaps."""
    plan = services["plan"].to_numpy()
    gaps = (services["age"] - services["start_age"]).groupby(plan)
    read_age, read_usage = odometers.last_age[plan], odometers.last_usage[plan]
    from_readings = plans.every_usage[plan] * np.maximum(read_age, DAY) / np.maximum(read_usage, 1)
    usual = np.where(read_age > _USED, from_readings, gaps.transform("quantile", 0.4))
    return np.clip(usual, DAY, plans.every_years[plan])


def _anchored(plans: Plans, services: pd.DataFrame, odometers: _Odometers) -> Plans:
    last = services.drop_duplicates("plan", keep="last")
    anchor, number, turn = plans.origin_age.copy(), plans.number.copy(), plans.turn.copy()
    for column, name in ((anchor, "age"), (number, "number"), (turn, "turn")):
        column[last["plan"]] = last[name]

    ages = np.column_stack([np.maximum(plans.sale_age, 0), anchor, odometers.last_age])
    ages = np.sort(np.minimum(ages, odometers.last_age[:, None]), axis=1)

    blind = services[services["blind"] & services["whole"]]
    back = blind.groupby("plan").cumcount(ascending=False).to_numpy()
    blind, back = blind[back < _BLIND_GAPS], back[back < _BLIND_GAPS]
    blind_ages = plans.blind_ages.copy()
    blind_ages[blind["plan"], -2 - back] = blind["start_age"]
    blind_ages[blind["plan"], -1 - back] = blind["age"]
    return replace(
        plans,
        anchor_age=anchor,
        number=number,
        turn=turn,
        known_ages=ages,
        known_usages=odometers.paths.usage_at(ages),
        blind_ages=blind_ages,
    )
