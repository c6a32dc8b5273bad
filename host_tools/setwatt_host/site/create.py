"""Makes a new site: a commented site file, and keys."""

from importlib.resources import files
from pathlib import Path
from string import Template

from setwatt_host.errors import InputError
from setwatt_host.keys.gateway_keys import KEY_SUFFIXES, generate_keys
from setwatt_host.names import check_name_option
from setwatt_host.site.load import load_site


def create_site(folder: Path, gateway_id: str) -> list[Path]:
    """Writes what the site lacks, replaces nothing, and returns the new files."""
    check_name_option("--id", gateway_id)
    site_path, keys = folder / "site.toml", folder / "keys"
    if site_path.exists():
        gateway = load_site(site_path).gateway
        if gateway.id != gateway_id:
            raise InputError(
                f"{site_path} already exists, for the gateway {gateway.id}. Choose another folder."
            )
        keys = gateway.keys

    created = [keys / (gateway_id + suffix) for suffix in KEY_SUFFIXES]
    if not all(path.exists() for path in created):
        folder.mkdir(parents=True, exist_ok=True)
        generate_keys(keys, gateway_id)
    elif site_path.exists():
        raise InputError(f"{folder} already holds this site and its keys. Choose another folder.")
    else:
        created = []
    if not site_path.exists():
        starter = files(__package__).joinpath("starter.toml").read_text(encoding="utf-8")
        site_path.write_text(Template(starter).substitute(id=gateway_id), encoding="utf-8")
        created.insert(0, site_path)
    return created
