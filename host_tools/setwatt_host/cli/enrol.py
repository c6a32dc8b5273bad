"""setwatt enrol"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.cli.output import json_option, print_json
from setwatt_host.errors import InputError

if TYPE_CHECKING:
    from setwatt_host.site.model import Site

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(
    epilog="Example: setwatt enrol sites/site-7 --id site-7 --keys trusted --ca ca.crt "
    "--ca-key ca.key"
)
@click.argument("folder", metavar="DIR", type=_FOLDER)
@click.option("--id", "gateway_id", required=True, help="The gateway's name in topics and files.")
@click.option("--keys", "trusted", metavar="DIR", type=_FOLDER, help="Ingest's trusted keys.")
@click.option("--ca", type=_FILE, help="The certificate of the broker's authority.")
@click.option("--ca-key", type=_FILE, help="Its key. Without it, a signing request is written.")
@click.option(
    "--days",
    type=click.IntRange(1, 36_500),
    default=3650,
    show_default=True,
    help="How long the certificate lasts, if the authority's lasts as long.",
)
@click.option(
    "--update-key",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The owner's update key, which is made if need be.",
)
@json_option
def command(
    folder: Path,
    gateway_id: str,
    trusted: Path | None,
    ca: Path | None,
    ca_key: Path | None,
    days: int,
    update_key: Path | None,
    as_json: bool,
) -> None:
    """Give a gateway its keys and its certificate, and have ingest trust it.

    Only what is lacking is made, so it is safe to run again.
    """
    from setwatt_host.fleet.key_changes import add_keys
    from setwatt_host.keys.gateway_keys import KEY_SUFFIXES
    from setwatt_host.names import check_name_option
    from setwatt_host.provision import certificate
    from setwatt_host.provision.update_key import enrol
    from setwatt_host.site.create import create_site
    from setwatt_host.site.load import load_site

    check_name_option("--id", gateway_id)
    if ca_key and not ca:
        raise InputError("--ca-key is given without its certificate. Add --ca.")
    authority = certificate.Authority(ca, ca_key) if ca and ca_key else None
    authorities = certificate.certificates_in(ca) if ca else None
    site = load_site(folder) if (folder / "site.toml").exists() else None
    if site and site.gateway.id != gateway_id:
        raise InputError(f"{folder} is the site of {site.gateway.id}. Choose another folder.")
    keys = site.gateway.keys if site else folder / "keys"
    tls = _tls_files(site, keys)
    certificate.check_certificate(gateway_id, tls["cert"], tls["key"])
    public = keys / f"{gateway_id}.pub"
    if trusted:
        _refuse_a_namesake(trusted, public)

    has_keys = all((keys / (gateway_id + suffix)).exists() for suffix in KEY_SUFFIXES)
    created = [] if site and has_keys else create_site(folder, gateway_id)
    site = load_site(folder)
    created += certificate.certify(gateway_id, tls["cert"], tls["key"], authority, days)
    created += certificate.write_new(tls["ca"], authorities) if authorities else []
    created += enrol(site, update_key) if update_key else []
    if trusted and add_keys(trusted, public):
        created += [trusted / public.name, trusted / f"{gateway_id}.secret"]

    steps = []
    if not tls["cert"].exists():
        request = certificate.request_path(tls["cert"])
        steps.append(f"Have the ISO sign {request}, and save the certificate as {tls['cert']}.")
    if not trusted:
        steps.append(f"Give the ISO {public} and the .secret beside it, for `setwatt keys add`.")
    if not (site.mqtt and site.mqtt.cert):
        named = ", ".join(f'{k} = "{_as_written(path, folder)}"' for k, path in tls.items())
        steps.append(f"Under [mqtt] in {folder / 'site.toml'}, set an mqtts:// url, and {named}.")
    names = [_as_written(path, Path()) for path in created]
    if as_json:
        print_json({"created": names, "next": steps})
    else:
        made = [f"Made {name}" for name in names] or ["Nothing was lacking here."]
        click.echo("\n".join(made + steps))


def _tls_files(site: "Site | None", keys: Path) -> dict[str, Path]:
    """Where the site names them, or else where the starter site suggests."""
    usual = {"ca": "ca.crt", "cert": "client.crt", "key": "client.key"}
    mqtt = site.mqtt if site else None
    return {key: getattr(mqtt, key, None) or keys / name for key, name in usual.items()}


def _as_written(path: Path, folder: Path) -> str:
    path, folder = path.absolute(), folder.absolute()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _refuse_a_namesake(trusted: Path, public: Path) -> None:
    """Two gateways of one id would cut each other off, and sign for each other's units."""
    from setwatt_host.keys.folder import read_public_keys

    known = trusted / public.name
    own = read_public_keys(public) if public.exists() else []
    if known.exists() and not set(own) & set(read_public_keys(known)):
        raise InputError(
            f"{trusted} already trusts another key for {public.stem}. Choose another --id; or, "
            "to replace that gateway, enrol without --keys and use `setwatt keys add`."
        )
