"""The report of `farpoint quality`, printed for reading."""

from models.errors import name_some
from models.quality.definitions import DoseBound
from service.cli.output import print_table, say
from service.cli.quality_report import QualityReport
from service.results.quality import ChlorineErrors, ChlorineModel, DoseAdvice, Origins, TthmModel

_BOUNDS = {
    DoseBound.MARGIN: "That is the lowest dose that meets the limits, with a margin.",
    DoseBound.FIT_ERROR: "That allows for the model's error, and for faster decay at a lower dose.",
    DoseBound.MINIMUM_DOSE: "That is the least dose allowed at the works.",
    DoseBound.UPPER_LIMIT: "A higher dose would take a customer over an upper limit.",
    DoseBound.STEP: "That is one step towards {target:.2f} mg/L. Measure for a few days before the next.",
    DoseBound.UNCHECKED: "No lower dose is advised until chlorine readings have checked the model.",
}


def print_report(summary: QualityReport, accuracy_label: str) -> None:
    is_steady = summary.analysis == "steady"
    say(f"{summary.nodes} nodes, " + ("steady flow." if is_steady else f"{summary.report_times} report times."))
    if oldest := summary.oldest_water:
        say("At the customers:" if is_steady else "At the customers, in the last 24 h of the run:")
        say(f"  oldest water     {oldest.age_h:.1f} h at {oldest.node}")
    if (worst := summary.customers) and (low := worst.lowest_chlorine) and (high := worst.highest_tthm):
        under = f"{worst.low_chlorine_count} under {summary.limits.minimum_chlorine_mg_l:g} mg/L"
        over = f"{worst.high_tthm_count} over {summary.limits.maximum_tthm_ug_l:g} ug/L{_marked(worst.tthm_fitted)}"
        say(f"  lowest chlorine  {low.chlorine_mg_l:.2f} mg/L at {low.node}; {under}")
        say(f"  highest TTHM     {high.tthm_ug_l:.1f} ug/L at {high.node}; {over}")
    if summary.chlorine:
        _print_chlorine(summary.chlorine, accuracy_label)
    if summary.tthm and summary.tthm.fitted:
        _print_tthm(summary.tthm)
    if summary.dose:
        _print_dose(summary.dose)
    if summary.origins:
        _print_origins(summary.origins)


def _marked(tthm_fitted: bool) -> str:
    return "" if tthm_fitted else " (TTHM from defaults, not fitted)"


def _print_chlorine(model: ChlorineModel, accuracy_label: str) -> None:
    say(f"\nChlorine's bulk decay at 20 °C (rates: {model.method}, order {model.order:g}):")
    rows = [(it.name, f"{it.rate_per_day:.3f}", it.origin, name_some(it.borrowed_from)) for it in model.rates]
    print_table(("where", "per day", "origin", "borrowed from"), rows)
    if model.wall_rate_per_day is not None:
        say(f"Decay at the wall: {model.wall_rate_per_day:.3g} {'m' if model.wall_order else 'mg/m²'} per day.")
    if model.fitted_dose_mg_l is not None:
        say(f"The chlorine at the sources was not given, so it was fitted as {model.fitted_dose_mg_l:.2f} mg/L.")
    if model.accuracy is None:
        say("The accuracy is unknown, since there is no monitor to check the model against.")
    else:
        say()
        tests = ((accuracy_label, model.accuracy), ("leave-one-site-out", model.leave_one_site_out))
        headers = ("accuracy", "readings", "mean error", "within 0.05 mg/L", "correlation")
        print_table(headers, [(name, *_cells(errors)) for name, errors in tests if errors])
    for monitor in model.monitors_not_fitted:
        say(f"The monitor at {monitor.node} is left out of the fit. {monitor.reason}")


def _cells(errors: ChlorineErrors) -> tuple[object, ...]:
    correlation = None if errors.correlation is None else f"{errors.correlation:.3f}"
    return errors.count, f"{errors.mean_error_mg_l:.3f} mg/L", f"{errors.share_within_0_05_mg_l:.0%}", correlation


def _print_tthm(model: TthmModel) -> None:
    determined = name_some(model.fitted_parameters) or "none"
    say(f"\nTTHM is fitted to {model.samples} samples. The parameters that they determine are: {determined}.")
    amounts = f"potential {model.potential_ug_l:.1f} ug/L, {model.at_source_ug_l:.1f} ug/L at the source"
    say(f"  {amounts}, rate {model.rate_per_h:.3g} 1/h, order {model.order:.2f}")
    left_out = model.leave_one_site_out_error_ug_l
    say(f"  mean error {model.mean_error_ug_l} ug/L" + ("" if left_out is None else f", leave-one-site-out {left_out}"))


def _print_dose(dose: DoseAdvice) -> None:
    if dose.advised_mg_l is not None and dose.bound is not None:
        within = f"from {dose.lowest_mg_l:.2f} to {dose.highest_mg_l:.2f} mg/L"
        say(f"\nIn the model, doses {within} meet the limits{_marked(dose.tthm_fitted)}.")
        present = "" if dose.present_mg_l is None else f", from {dose.present_mg_l:.2f} now"
        say(f"Advised: {dose.advised_mg_l:.2f} mg/L{present}. {_BOUNDS[dose.bound].format(target=dose.target_mg_l)}")
        if dose.caution:
            say(dose.caution)
        return
    say(f"\nNo dose meets every limit{_marked(dose.tthm_fitted)}.")
    for label, nodes in (("short of chlorine", dose.short_of_chlorine), ("over an upper limit", dose.over_limit)):
        if nodes:
            say(f"  {label}: {name_some(nodes)}")


def _print_origins(origins: Origins) -> None:
    say(f"\nThe water at {origins.node}:")
    for label, sources in (("at the end of the run", origins.sources), ("on average", origins.mean_sources)):
        say(f"  {label}: " + (", ".join(f"{it.share:.1%} from {it.node}" for it in sources) or "no flow"))
    if origins.paths:
        rows = [(f"{path.share:.1%}", f"{path.time_h:.2f} h", " > ".join(path.nodes)) for path in origins.paths]
        print_table(("share", "time", "path"), rows)
