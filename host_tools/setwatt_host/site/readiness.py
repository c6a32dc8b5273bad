"""Checks what a valid site file names: its keys, its certificates and its serial ports."""

import os
import ssl
import stat
from collections.abc import Iterator
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from setwatt_host.errors import InputError
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.site.fields import SerialKeys, TlsKeys
from setwatt_host.site.model import GatewaySection, Site


def check_files(site: Site) -> list[str]:
    """Raises InputError for a key or certificate that cannot be used. Returns the warnings."""
    gateway = site.gateway
    _check_signing_key(gateway)
    read_secret(gateway.keys, gateway.id)
    private = [gateway.keys / f"{gateway.id}{suffix}" for suffix in (".key", ".secret")]
    for name, table in site.tables():
        if isinstance(table, TlsKeys) and table.ca:
            _check_certificates(name, table)
            private += [table.key] if table.key else []
    warnings = [
        f"Other users can read {path}. Run: chmod 600 {path}"
        for path in private
        if os.name == "posix" and path.stat().st_mode & 0o077
    ]
    if site.dnp3:
        warnings += site.dnp3.warnings(site.served())
    for unit in site.units:
        warnings += [f"Unit {unit.id} {risk}" for risk in unit.risks(unit.modbus.points.mapped())]
    for plant in site.plants:
        warnings += plant.warnings(site.units_of(plant))
    if site.mqtt is None:
        warnings.append("There is no [mqtt] table, so telemetry stays in the spool.")
    elif site.mqtt.cert and (name := common_name(site.mqtt.cert)) != gateway.id:
        warnings.append(
            f"mqtt.cert: {site.mqtt.cert} has the common name {name!r}, but the gateway is "
            f"{gateway.id}. A broker with setwatt's access rules would let it in, and then deny it "
            "every topic. Get one in the right name, as `setwatt enrol` does."
        )
    return warnings


def common_name(certificate: Path) -> str:
    """Of the file's first certificate, by which a broker knows its client. "" if it has none."""
    try:
        subject = x509.load_pem_x509_certificate(certificate.read_bytes()).subject
    except ValueError:
        return ""
    names = subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return str(names[0].value) if names else ""


def check_serial_ports(site: Site, on_this_machine: bool) -> None:
    """A board's UART passes unless the gateway is to run here."""
    for name, port in _serial_ports(site):
        if isinstance(port, int):
            if on_this_machine:
                raise InputError(
                    f"{name}.serial: {port} is a board's UART. Put this site on a board with "
                    "`setwatt flash`, or name a device such as /dev/ttyUSB0."
                )
        elif not port.exists():
            raise InputError(
                f"{name}.serial: the port {port} does not exist. Plug in the adapter, or look "
                "for its name in /dev/serial/by-id."
            )
        elif not stat.S_ISCHR(port.stat().st_mode):
            raise InputError(f"{name}.serial: {port} is not a serial port. Name one in /dev.")
        elif not os.access(port, os.R_OK | os.W_OK):
            raise InputError(f"{name}.serial: no permission for {port}. Join the dialout group.")


def _serial_ports(site: Site) -> Iterator[tuple[str, Path | int]]:
    for name, table in site.tables():
        if isinstance(table, SerialKeys) and table.serial is not None:
            yield name, table.serial


def _check_signing_key(gateway: GatewaySection) -> None:
    path = gateway.keys / f"{gateway.id}.key"
    if not path.exists():
        raise InputError(
            f"gateway.keys: {path} does not exist. Restore it, or make new keys with "
            f"`setwatt init DIR --id {gateway.id}`, where DIR holds the site.toml."
        )
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError):
        key = None
    if not (isinstance(key, ec.EllipticCurvePrivateKey) and key.curve.name == "secp256r1"):
        raise InputError(
            f"{path} is not an unencrypted P-256 key in PEM. Restore it from a backup."
        )


def _check_certificates(name: str, table: TlsKeys) -> None:
    for key, path in (("ca", table.ca), ("cert", table.cert), ("key", table.key)):
        if path and not path.is_file():
            raise InputError(f"{name}.{key}: {path} does not exist. Check the path.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(table.ca)
    except ssl.SSLError as error:
        raise InputError(
            f"{name}.ca: {table.ca} holds no PEM certificate. Convert a DER file with "
            "`openssl x509 -inform der`."
        ) from error
    try:
        if table.cert:
            context.load_cert_chain(table.cert, table.key, password="")
    except ssl.SSLError as error:
        raise InputError(
            f"{name}: {table.key} is not the key of {table.cert}. Give a PEM certificate and "
            "its own PEM key, without a passphrase."
        ) from error
