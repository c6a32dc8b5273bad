"""setwatt send"""

import math
from pathlib import Path

import click

from setwatt.control.states import AGC_STATE_NAMES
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
@click.option("--setpoint-mw", type=float, help="The output wanted of the unit.")
@click.option("--basepoint-mw", type=float, help="The dispatch point.")
@click.option("--assignment-mw", type=float, help="The regulation assignment.")
@click.option("--regulation-mw", type=float, help="PJM's signal about the basepoint.")
@click.option("--reactive-setpoint-mvar", type=float, help="The reactive power, lagging positive.")
@click.option("--voltage-setpoint-kv", type=float, help="The voltage to hold.")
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
    **values: float | None,
) -> None:
    """Sign a setpoint and send it to a gateway over MQTT."""
    from setwatt_host.signed_commands import CommandSender, command_topic, sign_command

    check_name_option("--gateway", gateway)
    if unit is not None:
        check_name_option("--unit", unit)
    orders = dict(_order(key, value) for key, value in values.items() if value is not None)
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


def _order(key: str, value: float) -> tuple[str, int]:
    """A key is an order's name, and then its unit."""
    if not math.isfinite(value) or abs(value) > MAX_MW:
        option, kind = key.replace("_", "-"), "voltage" if key.endswith("kv") else "power"
        raise InputError(f"--{option}: {value} is not a {kind}. Give a number within ±{MAX_MW}.")
    return key.rpartition("_")[0], thousandths(value)
