"""What the record's pumping cost, what the plan would have cost, and how each pump compares with its curve."""

from typing import Any

from controllers.settings import HOUR, MINUTE
from service.replay.report.words import Words, number, percent, significant
from service.report.markup import Markup, key_figure, table, tag

Comparison = dict[str, Any]  # as `replay --json` gives it

_FEWEST_HOURS = 72  # of a record, for a saving that does not rest mostly on the first day's learning


def pumping_headline(words: Words, comparison: Comparison | None) -> Markup:
    heading = tag("h3", words.say("Pumping"))
    if comparison is None:
        text = words.say(
            "The record has no time of pumping at which every tank's level and every pump's state were known."
        )
        return tag("section", heading, tag("p", text))
    span = words.say("in {span}", span=words.duration(comparison["hours"] * HOUR))
    recorded, planned = comparison["recorded"]["cost"], comparison["planned"]["cost"]
    figures = [
        key_figure(words.say("The record's pumping cost"), significant(recorded, 4), span),
        key_figure(words.say("The plan would have cost"), significant(planned, 4), span),
        key_figure(words.say("Saving"), percent(comparison["share_saved"], 1), significant(recorded - planned)),
    ]
    is_short = comparison["hours"] < _FEWEST_HOURS
    caution = words.say("This record is short, so the plan was still learning. Replay a week or more.")
    return tag("section", heading, tag("div.figures", figures), tag("p.note", caution) if is_short else None)


def pumping_section(words: Words, comparison: Comparison | None) -> Markup | None:
    if comparison is None:
        return None
    method = words.say(
        "The plan was simulated under the demand that the record shows, on the network file as corrected by the "
        "meters. At each moment it knew only the forecast. If it leaves more or less water in the tanks than the "
        "record does, the difference is valued at the record's cost per cubic metre. Costs are in the tariff's "
        "currency."
    )
    unmetered = words.say(
        "The record has no power readings, so both costs are worked out from the network file's efficiencies."
    )
    return tag(
        "section",
        tag("h2", words.say("Pumping")),
        tag("p", method, " ", None if comparison["power_is_metered"] else unmetered),
        _bills(words, comparison),
        tag("h3", words.say("Each pump's energy for a cubic metre")),
        _pumps(words, comparison),
        tag(
            "p.note",
            words.say(
                "The curve's figure is for the same levels, demand and speeds. Any excess comes from wear, or from "
                "mains that are rougher than the network file says. Pumps that only ever ran together cannot be "
                "told apart."
            ),
        ),
    )


def _bills(words: Words, comparison: Comparison) -> Markup:
    bills = comparison["recorded"], comparison["planned"]
    amounts = {
        "energy_kwh": words.say("Energy (kWh)"),
        "energy_cost": words.say("Cost of that energy"),
        "peak_kw": words.say("Peak power over a half hour (kW)"),
        "demand_cost": words.say("Demand charge for this time"),
        "stored_water_cost": words.say("Allowance for the water left in store"),
        "cost": words.say("Cost in all"),
    }
    rows = [[label, *(significant(bill[key], 4) for bill in bills)] for key, label in amounts.items()]
    under = (words.duration(bill["minutes_under_reserve"] * MINUTE) for bill in bills)
    rows.append([words.say("Time with a tank under its reserve"), *under])
    for tank in bills[0]["lowest_levels_m"]:
        lowest = (number(bill["lowest_levels_m"][tank], 2) for bill in bills)
        rows.append([words.say("Lowest level of {tank} (m)", tank=tank), *lowest])
    for pump in bills[0]["most_starts_in_a_day"]:
        starts = (str(bill["most_starts_in_a_day"][pump]) for bill in bills)
        rows.append([words.say("Most starts of {pump} in 24 hours", pump=pump), *starts])
    return table(words.say("Pumping"), [words.say("Figure"), words.say("The record"), words.say("The plan")], rows)


def _pumps(words: Words, comparison: Comparison) -> Markup:
    def row(pump: dict[str, Any]) -> list[str]:
        found, curve = pump["kwh_m3"], pump["curve_kwh_m3"]
        excess = found / curve - 1 if found and curve else None
        energies = significant(found), significant(curve), percent(excess)
        return [pump["name"], number(pump["hours"], 1), significant(pump["volume_m3"]), *energies]

    headers = [
        words.say("Pump"),
        words.say("Hours run"),
        words.say("Pumped (m³)"),
        words.say("Measured (kWh/m³)"),
        words.say("By its curve (kWh/m³)"),
        words.say("Excess"),
    ]
    return table(words.say("Each pump's energy for a cubic metre"), headers, map(row, comparison["pumps"]))
