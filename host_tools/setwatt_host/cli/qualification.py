from collections.abc import Sequence
from dataclasses import replace

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.market_options import Market
from setwatt_host.cli.output import json_option, print_json
from setwatt_host.cli.trace_options import TraceArgument, trace_argument
from setwatt_host.errors import CheckError, InputError
from setwatt_host.markets import Options, Scores
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.pjm import qualification as pjm
from setwatt_host.readers import EASTERN
from setwatt_host.trace import TraceSource

_TESTS = {
    None: "none given, so taken as passed",
    True: f"{pjm.TESTS_IN_A_ROW} in a row at {pjm.PASSING_TEST_SCORE} or more",
    False: f"not {pjm.TESTS_IN_A_ROW} in a row at {pjm.PASSING_TEST_SCORE} or more",
}


@click.command(epilog="Example: setwatt qualification trace.csv --test 0.81 --test 0.78 --test 0.9")
@click.option(
    "--test",
    "tests",
    type=float,
    multiple=True,
    metavar="SCORE",
    help="The score of a qualification test. Repeat for each, oldest first.",
)
@json_option
@trace_argument
def command(trace: TraceArgument, tests: Sequence[float], as_json: bool) -> None:
    """Tell whether a unit is qualified to regulate in PJM.

    Exits with 1 if it is not.
    """
    if not all(0 <= score <= 1 for score in tests):
        raise InputError("--test is a score from 0 to 1. Write 75 % as 0.75.")
    scores = _hourly_scores(trace.open())
    out.refuse_if_unread(scores.coverage, scores.notes)
    result = pjm.qualification(scores.intervals, tests)
    since_s = result.disqualified_s
    if as_json:
        print_json(
            {
                **out.preface_json(scores),
                "status": result.status,
                "tests_passed": result.tests_passed,
                "historic_score": out.rounded(result.historic_score),
                "hours": result.hours,
                "disqualified": None if since_s is None else out.iso_time(since_s),
                "coverage": out.rounded(scores.coverage),
                "notes": scores.notes,
            }
        )
    else:
        out.print_preface(scores)
        _print_status(result)
        out.print_other_notes(scores, scores.notes)
    if result.status != pjm.Status.QUALIFIED:
        raise CheckError(f"The unit is {result.status}.")


def _hourly_scores(source: TraceSource) -> Scores:
    """Under the later of the two rule sets that have these scores, unless the trace is older."""
    older = source.end_s <= LEDGERS["pjm-2015"].in_force.span_s(EASTERN)[1]
    scores = Market("pjm-2015" if older else "pjm-2018", Options()).score(source)
    # Without the advice on --rules, which this command does not have.
    ended = LEDGERS[scores.rules].out_of_force(source.start_s, source.end_s)
    notes = tuple(ended if note == scores.out_of_force else note for note in scores.notes)
    return replace(scores, out_of_force=ended, notes=notes)


def _print_status(result: pjm.Qualification) -> None:
    since = "" if result.disqualified_s is None else f" at {market_text(result.disqualified_s)}"
    click.echo(
        f"Status:          {result.status}{since if result.tests_passed is not False else ''}"
    )
    click.echo(f"Tests:           {_TESTS[result.tests_passed]}")
    click.echo(
        f"Historic score:  {out.number_text(result.historic_score, 4)} over {result.hours} of "
        f"{pjm.HISTORY_HOURS} hours; {pjm.DISQUALIFYING_SCORE:.2f} or less over all disqualifies"
    )
