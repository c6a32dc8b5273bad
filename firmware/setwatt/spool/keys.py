"""The gateway's key files: `<id>.key` signs, and `<id>.secret` checks commands and receipts."""

import binascii

from setwatt.errors import StartupError
from setwatt.platform import files
from setwatt.platform.signer import read_private_key

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import GatewaySettings

_SECRET_BYTES = 32
_MEND = "restore it from a backup, or make new keys with `setwatt init`"


def key_path(settings: "GatewaySettings", suffix: str = ".key") -> str:
    return "%s/%s%s" % (settings["keys"], settings["id"], suffix)


def read_key(path: str) -> int:
    try:
        return read_private_key(path)
    except OSError as error:
        raise StartupError("the key %s cannot be read: %s; %s" % (path, files.reason(error), _MEND))
    except ValueError:
        raise StartupError("%s is not an unencrypted P-256 private key; %s" % (path, _MEND))


def read_secret(path: str) -> bytes:
    try:
        text = files.read(path, 0, 1024).replace(b"\xef\xbb\xbf", b"")
        secret = binascii.unhexlify(b"".join(text.split()))
    except OSError as error:
        raise StartupError("%s cannot be read: %s; %s" % (path, files.reason(error), _MEND))
    except ValueError:
        secret = b""
    if len(secret) != _SECRET_BYTES:
        raise StartupError("%s is not %d hex digits; %s" % (path, 2 * _SECRET_BYTES, _MEND))
    return secret
