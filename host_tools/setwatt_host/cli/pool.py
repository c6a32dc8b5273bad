from pathlib import Path
from typing import Any

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.output import json_option, print_table
from setwatt_host.cli.trace_options import file_options, print_notes
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.grid import HOUR_S
from setwatt_host.markets.money import quantity
from setwatt_host.markets.pool import POOL_RULES, Pool, PoolHour, settle_pool
from setwatt_host.markets.positions import read_positions
from setwatt_host.markets.results import Result
from setwatt_host.readers import FileOptions


@click.command(epilog="Example: setwatt pool participants.csv --rules isone-5min")
@click.argument("participants", type=Path)
@click.option("--rules", type=click.Choice(list(POOL_RULES)), required=True)
@json_option
@file_options("reading", what="the table of participants")
def command(participants: Path, rules: str, as_json: bool, reading: FileOptions) -> None:
    """Share the cost of a service among a pool's participants."""
    positions, notes = read_positions(participants, reading)
    pool = settle_pool(positions, rules)
    ended = LEDGERS[rules].out_of_force(min(positions), max(positions) + HOUR_S)
    preface = Result(rules, pool.caveat, out_of_force=ended)
    if as_json:
        summary = {
            **out.preface_json(preface),
            "nets": pool.nets,
            "surplus": pool.hours[-1].surplus_out,
            "notes": notes,
        }
        out.print_intervals_json(summary, map(_as_json, pool.hours))
    else:
        out.print_preface(preface)
        _print_table(pool)
        print_notes(notes)


def _as_json(hour: PoolHour) -> dict[str, Any]:
    shares = [
        {
            "participant": share.participant,
            "obligation_mw": quantity(share.obligation_mw),
            "items": share.items,
            "net": share.net,
        }
        for share in hour.shares
    ]
    return {
        "start": out.iso_time(hour.start_s),
        "end": out.iso_time(hour.start_s + HOUR_S),
        "surplus_in": hour.surplus_in,
        "surplus_out": hour.surplus_out,
        "shares": shares,
    }


def _print_table(pool: Pool) -> None:
    items = list(pool.hours[0].shares[0].items)
    blanks = [""] * (len(items) + 1)
    rows = []
    for hour in pool.hours:
        start = market_text(hour.start_s)
        for share in hour.shares:
            dollars = (out.number_text(d, 2) for d in (*share.items.values(), share.net))
            rows.append([start, share.participant, f"{share.obligation_mw:,.3f}", *dollars])
        if held := hour.surplus_out - hour.surplus_in:
            rows.append([start, "(surplus held)", *blanks, f"{held:,}"])
    rows += (["Total", name, *blanks, f"{net:,}"] for name, net in pool.nets.items())
    names = ["hour", "participant", "obligation_mw", *items, "net"]
    print_table(list(map(out.heading, names)), rows, text_columns=2)
    click.echo(f"\nSurplus carried forward: ${pool.hours[-1].surplus_out:,}.")
