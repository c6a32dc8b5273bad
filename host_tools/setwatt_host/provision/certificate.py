"""A gateway's certificate for the broker, in the name that the access rules go by."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from setwatt_host.atomic_files import replacing_bytes, write_private
from setwatt_host.errors import InputError
from setwatt_host.keys.gateway_keys import private_pem
from setwatt_host.site.readiness import common_name

Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey
_PEM = serialization.Encoding.PEM
# For a broker whose clock is behind this machine's.
_BACKDATED = timedelta(days=1)


class Authority:
    """The certificate authority that the broker trusts."""

    def __init__(self, certificate_path: Path, key_path: Path) -> None:
        self._key, self._own = _read_key(key_path), _read_certificate(certificate_path)
        if self._own.public_key() != self._key.public_key():
            raise InputError(f"{key_path} is not the key of {certificate_path}. Give that key.")
        if self._own.not_valid_after_utc < datetime.now(UTC):
            raise InputError(f"{certificate_path} has expired. Renew it first.")
        extensions = (each.value for each in self._own.extensions)
        if any(isinstance(each, x509.BasicConstraints) and not each.ca for each in extensions):
            raise InputError(f"{certificate_path} is no authority's. Give the broker's cafile.")

    def issue(self, name: x509.Name, key: Key, days: int) -> bytes:
        now = datetime.now(UTC)
        certificate = (
            x509.CertificateBuilder()
            .subject_name(name)
            .issuer_name(self._own.subject)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - _BACKDATED)
            # So that the gateway's alarm comes before the authority's end, too.
            .not_valid_after(min(now + timedelta(days), self._own.not_valid_after_utc))
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        )
        return certificate.sign(self._key, hashes.SHA256()).public_bytes(_PEM)


def check_certificate(gateway_id: str, path: Path, key_path: Path) -> None:
    """One that is there already must be fit to keep."""
    if not path.exists():
        return
    mend = "Move it away, and enrol again."
    certificate = _read_certificate(path)
    if (name := common_name(path)) != gateway_id:
        raise InputError(f"{path} has the common name {name!r}, and not {gateway_id}. {mend}")
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise InputError(f"{path} has expired. {mend}")
    if not key_path.exists() or certificate.public_key() != _read_key(key_path).public_key():
        raise InputError(f"{key_path} is missing, or is not the key of {path}. {mend}")


def certify(
    gateway_id: str, path: Path, key_path: Path, authority: Authority | None, days: int
) -> list[Path]:
    """Makes what is lacking, and returns it. With no authority, that is a signing request."""
    created = []
    if not key_path.exists():
        key_path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(key_path, private_pem(ec.generate_private_key(ec.SECP256R1())))
        created.append(key_path)
    if path.exists():
        return created
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, gateway_id)])
    key = _read_key(key_path)
    if authority:
        return created + write_new(path, authority.issue(name, key, days))
    request = x509.CertificateSigningRequestBuilder().subject_name(name).sign(key, hashes.SHA256())
    return created + write_new(request_path(path), request.public_bytes(_PEM))


def request_path(certificate: Path) -> Path:
    return certificate.with_suffix(".csr")


def write_new(path: Path, content: bytes) -> list[Path]:
    """The path, unless a file is there already, which is left as it is."""
    if path.exists():
        return []
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing_bytes(path) as file:
        file.write(content)
    return [path]


def certificates_in(path: Path) -> bytes:
    """As PEM, and without any private key that is kept in the same file."""
    return b"".join(each.public_bytes(_PEM) for each in _read_certificates(path))


def _read_certificate(path: Path) -> x509.Certificate:
    return _read_certificates(path)[0]


def _read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(path.read_bytes())
    except ValueError:
        raise InputError(
            f"{path} holds no PEM certificate. Convert a DER file with `openssl x509 -inform der`."
        ) from None


def _read_key(path: Path) -> Key:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Key):
        raise InputError(
            f"{path} cannot be used. Give an EC or RSA key in PEM, with no passphrase."
        )
    return key
