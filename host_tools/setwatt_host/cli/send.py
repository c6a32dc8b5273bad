"""setwatt send"""

import math
from pathlib import Path

import click

from setwatt.control.states import AGC_STATE_NAMES, POWERS
from setwatt.mqtt.commands import MAX_LIFETIME_MS
from setwatt_host.broker import Broker
from setwatt_host.cli.broker_options import broker_options
from setwatt_host.cli.output import json_option, print_json
from setwatt_host.errors import InputError
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.names import check_name_option
from setwatt_host.site.fields import MAX_MW, thousandths


@click.command(
    epilog="Example: setwatt send --broker mqtt://127.0.0.1 --keys keys --gateway site-1 "
    "--setpoint-mw 101.5"
)
@broker_options
@click.option(
    "--keys",
    required=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds the gateway's .secret file.",
)
@click.option("--gateway", required=True, help="The gateway's id.")
@click.option("--unit", help="The unit's id, if the gateway has several.")
@click.option("--setpoint-mw", "setpoint", type=float, help="The output wanted of the unit.")
@click.option("--basepoint-mw", "basepoint", type=float, help="The dispatch point.")
@click.option("--assignment-mw", "assignment", type=float, help="The regulation assignment.")
@click.option("--regulation-mw", "regulation", type=float, help="PJM's signal about the basepoint.")
@click.option("--agc-state", type=click.Choice(AGC_STATE_NAMES, case_sensitive=False))
@click.option(
    "--expires",
    type=click.IntRange(1, MAX_LIFETIME_MS // 1000),
    default=10,
    show_default=True,
    metavar="SECONDS",
    help="How long the command stays valid.",
)
@json_option
def command(
    broker: Broker,
    keys: Path,
    gateway: str,
    unit: str | None,
    agc_state: str | None,
    expires: int,
    as_json: bool,
    **megawatts: float | None,
) -> None:
    """Sign a setpoint and send it to a gateway over MQTT."""
    from setwatt_host.signed_commands import CommandSender, command_topic, sign_command

    check_name_option("--gateway", gateway)
    if unit is not None:
        check_name_option("--unit", unit)
    orders = {name: _kilowatts(name, mw) for name in POWERS if (mw := megawatts[name]) is not None}
    if agc_state:
        orders["agc_state"] = AGC_STATE_NAMES.index(agc_state)
    if not orders:
        raise InputError("There is nothing to send. Give --setpoint-mw, or another order.")
    secret = read_secret(keys, gateway)
    with CommandSender(broker) as sender:
        signed = sign_command(secret, gateway, orders, unit, lifetime_ms=1000 * expires)
        sender.send(gateway, signed)

    topic = broker.topic(command_topic(gateway))
    if as_json:
        print_json({"topic": topic, "unit": unit, "orders": orders})
    else:
        click.echo(f"The broker took the command for {topic}.")
        click.echo("The gateway's status topic and console show whether it was obeyed.")


def _kilowatts(name: str, megawatts: float) -> int:
    if not math.isfinite(megawatts) or abs(megawatts) > MAX_MW:
        raise InputError(f"--{name}-mw: {megawatts} is not a power. Give MW, within ±{MAX_MW}.")
    return thousandths(megawatts)
