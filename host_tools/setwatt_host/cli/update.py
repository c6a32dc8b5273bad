"""setwatt update"""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.broker import Broker
from setwatt_host.cli import roll_out
from setwatt_host.cli.broker_options import broker_options
from setwatt_host.cli.output import json_option, note, print_json, printable
from setwatt_host.errors import CheckError

if TYPE_CHECKING:
    from setwatt_host.provision.delivery import Progress

_site_argument = click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
_bundle_argument = click.argument(
    "bundle_path", metavar="BUNDLE", type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
_timeout_option = click.option(
    "--timeout",
    type=click.IntRange(1),
    default=480,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for each step. The gateway goes on without this command.",
)
_STEPS = {
    "receiving": "Sending the bundle.",
    "installing": "The gateway is checking and unpacking it.",
    "trial": "The gateway restarts, and tries it.",
}
_FAILURES = {
    "refused": "The gateway refused the bundle: {detail}.",
    "rolled_back": "The gateway rolled the update back: {detail}.",
}


@click.group(epilog="Example: setwatt update install my-site site-1.bundle")
def command() -> None:
    """Deliver a bundle, and see whether the gateway keeps it."""


command.add_command(roll_out.command)


@command.command(epilog="Example: sudo setwatt update install /etc/setwatt site-1.bundle")
@_site_argument
@_bundle_argument
@_timeout_option
@json_option
def install(site_path: Path, bundle_path: Path, timeout: int, as_json: bool) -> None:
    """Update the gateway that runs on this machine."""
    from setwatt_host.provision.delivery import LocalDelivery, follow, read_bundle
    from setwatt_host.site.load import load_site

    delivery = LocalDelivery(load_site(site_path).gateway.state, read_bundle(bundle_path))
    silence = f"The gateway has not taken {delivery.path}. It will when it next runs."
    _conclude(follow(delivery.look, timeout, _teller()), timeout, silence, as_json)


@command.command(
    epilog="Example: setwatt update send my-site site-1.bundle --broker mqtts://broker --ca ca.crt"
)
@_site_argument
@_bundle_argument
@broker_options
@_timeout_option
@json_option
def send(site_path: Path, bundle_path: Path, broker: Broker, timeout: int, as_json: bool) -> None:
    """Update a gateway over MQTT."""
    from setwatt_host.provision.courier import Courier, Parcel
    from setwatt_host.provision.delivery import read_bundle
    from setwatt_host.site.load import load_site

    parcel = Parcel(broker, load_site(site_path), read_bundle(bundle_path))
    with Courier(broker) as courier:
        tell = _teller()
        courier.deliver([parcel], timeout, lambda each: tell(each.progress))
    silence = (
        f"{parcel.gateway} does not answer. Check that it is online, that it started with "
        f"{parcel.gateway}.update and this site's secret, and that the broker allows the topics "
        f"update and update-status under {parcel.topics}."
    )
    _conclude(parcel.progress, timeout, silence, as_json)


@command.command(epilog="Example: sudo setwatt update discard /etc/setwatt")
@_site_argument
def discard(site_path: Path) -> None:
    """Go back to the installed code and site file, on this machine."""
    from setwatt_host.provision.delivery import discard_update
    from setwatt_host.site.load import load_site

    if discard_update(load_site(site_path).gateway.state):
        click.echo("The update is discarded. Restart the gateway to run the installed site.")
    else:
        click.echo("No update is in force.")


def _teller() -> "Callable[[Progress], None]":
    untold = dict(_STEPS)

    def tell(progress: "Progress") -> None:
        if progress.state in untold:
            note(untold.pop(progress.state))

    note("Waiting for the gateway.")
    return tell


def _conclude(end: "Progress", timeout_s: int, silence: str, as_json: bool) -> None:
    if as_json:
        print_json({key: asdict(end)[key] for key in ("state", "detail")})
    if end.state == "waiting":
        raise CheckError(silence)
    if end.state != "kept":
        stalled = (
            "No news for {timeout_s} s, at the step '{state}'. Check that the gateway runs; "
            "its events say how the update ended."
        )
        message = _FAILURES.get(end.state, stalled).format(timeout_s=timeout_s, **asdict(end))
        raise CheckError(printable(message))
    if not as_json:
        click.echo("The gateway is healthy, and has kept the update.")
