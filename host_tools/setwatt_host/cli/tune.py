"""setwatt tune"""

import json
from dataclasses import asdict

import click

from setwatt_host.cli.output import json_option, print_json, print_table, utc_text
from setwatt_host.cli.trace_options import TraceArgument, print_notes, trace_argument
from setwatt_host.sim.identify import Estimate
from setwatt_host.sim.tune import RULES, Trial, Tuning, tune


@click.command(epilog="Example: setwatt tune historian.csv --basepoint-mw 100 --assigned-mw 10")
@trace_argument
@click.option(
    "--rules",
    type=click.Choice(RULES),
    help="The score to tune for. [default: the unit's own if it is one of these, or pjm-2015]",
)
@json_option
def command(trace: TraceArgument, rules: str | None, as_json: bool) -> None:
    """Estimate a unit's dynamics from a trace, and suggest its settings."""
    source = trace.open()
    print_notes(source.notes)
    tuning = tune(source, rules)
    if tuning.trial is None:
        print_notes(["no settings were tried, for lack of --basepoint-mw and --assigned-mw."])
    if as_json:
        print_json(_as_json(tuning))
        return
    _print_estimate(tuning.estimate)
    click.echo("\nFor the site file's [[unit]]:\n")
    for key, value in sorted(tuning.settings.items()):
        click.echo(f"{key} = {json.dumps(value)}")
    click.echo("\nKeep the rates and limits that the plant has given: a trace cannot show them.")
    if tuning.settings["trim_gain"]:
        click.echo("Map the frequency point, so that the trim gives way to the governor.")
    if tuning.trial:
        _print_trial(tuning.trial)


def _as_json(tuning: Tuning) -> dict[str, object]:
    estimate, trial = tuning.estimate, tuning.trial
    result = asdict(estimate.dynamics) | {
        "ramp_reached": estimate.ramp_reached,
        "deadband_seen": estimate.deadband_seen,
        "error_mw": estimate.error_mw,
        "minutes_fitted": estimate.minutes,
        "settings": tuning.settings,
        "trial": None,
    }
    if trial:
        scores = asdict(trial)
        times = {"start": utc_text(scores.pop("start_s")), "end": utc_text(scores.pop("end_s"))}
        result["trial"] = times | scores
    return result


def _print_estimate(estimate: Estimate) -> None:
    dynamics = estimate.dynamics
    or_more = "" if estimate.ramp_reached else " or more"
    or_less = "" if estimate.deadband_seen else " or less"
    print_table(
        ("Dead time", "Lag", "Ramp", "Deadband"),
        [
            (
                f"{dynamics.dead_time_s:.1f} s",
                f"{dynamics.lag_s:.1f} s",
                f"{dynamics.ramp_mw_per_min:.1f} MW/min{or_more}",
                f"{dynamics.deadband_mw:.2f} MW{or_less}",
            )
        ],
        text_columns=4,
    )
    click.echo(
        f"\nOver {estimate.minutes} minutes this model is typically {estimate.error_mw:.2f} MW "
        f"from the unit, whose meter's noise is {dynamics.noise_mw:.2f} MW."
    )


def _print_trial(trial: Trial) -> None:
    def text(score: float | None) -> str:
        return "-" if score is None else f"{score:.3f}"

    click.echo(f"\nOn the signal from {utc_text(trial.start_s)} to {utc_text(trial.end_s)}:\n")
    models = (("Model, pass-through", trial.pass_through), ("Model, these settings", trial.tuned))
    print_table(
        ("", f"Score ({trial.rules})", "Movement, MW/h"),
        [
            ("As recorded", text(trial.recorded_score), "-"),
            *((name, text(it.score), f"{it.movement_mw_per_hour:.0f}") for name, it in models),
        ],
    )
    if trial.caveat:
        click.echo(f"\n{trial.caveat}")
