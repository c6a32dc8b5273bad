"""Starts the gateway from the right slot. This runs from the installed code, never from a slot.

A slot holds `certificates/`, and beside it either both the code and `config.json`, or neither.
"""

import json

from setwatt.certificates import tls_files
from setwatt.errors import StartupError
from setwatt.platform import files, imports, runtime
from setwatt.update.slots import Slots

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import Config

CONFIG = "config.json"
CERTIFICATES = "certificates"
_MAX_REASON_CHARACTERS = 300


def launch(installed: "Config", slots_folder: str, entry: str) -> bool:
    """Call `run(config, slots_folder)` in the module `entry`. True if a restart is wanted."""
    slots = Slots(slots_folder)
    try:
        folder = slots.begin_start()
    except OSError:  # a trial that cannot be recorded could not be ended, so it is not begun
        folder = slots.path_of(slots.record["active"])
    try:
        config = _config_of(folder, installed)
        code_folder = folder if folder and files.exists(folder + "/" + CONFIG) else None
        return bool(imports.import_from(code_folder, entry).run(config, slots_folder))
    except Exception as error:
        slots = Slots(slots_folder)
        trial = slots.record["trial"]
        if trial and trial["started"] and slots.path_of(trial) == folder:
            runtime.print_traceback(error)
            slots.roll_back(describe(error))
            return True
        if _is_startup_error(error):
            raise StartupError(str(error)) from None
        raise


def has_trial(slots_folder: str) -> bool:
    try:
        return bool(Slots(slots_folder).record["trial"])
    except StartupError:
        return False


def config_in_force(installed: "Config", slots_folder: str) -> "Config":
    slots = Slots(slots_folder)
    return _config_of(slots.path_of(slots.record["active"]), installed)


def read_config(path: str) -> "Config":
    try:
        config: "Config" = json.loads(files.read(path))
    except (OSError, ValueError) as error:
        cause = files.reason(error) if isinstance(error, OSError) else "it is not JSON"
        raise StartupError("%s cannot be read: %s. Install the site again." % (path, cause))
    return config


def describe(error: BaseException) -> str:
    text = str(error) if _is_startup_error(error) else "the gateway crashed: %r" % error
    return text[:_MAX_REASON_CHARACTERS]


def _is_startup_error(error: BaseException) -> bool:
    return type(error).__name__ == "StartupError"  # a slot's code has its own copy of the class


def _config_of(folder: "str | None", installed: "Config") -> "Config":
    if not folder:
        return installed
    if not files.is_folder(folder + "/" + CERTIFICATES):
        raise StartupError("the update in %s is gone. Discard it, or flash again." % folder)
    config = installed
    if files.exists(folder + "/" + CONFIG):
        config = read_config(folder + "/" + CONFIG)
        # An update never moves these, so the chain and its key outlast every update and rollback.
        for key in ("id", "keys", "state"):
            config["gateway"][key] = installed["gateway"][key]
        config["installed"] = installed.get("installed")
    for role, tls, key in tls_files(config):
        path = "%s/%s/%s" % (folder, CERTIFICATES, role)
        if files.exists(path):
            tls[key] = path
    return config
