"""Signed updates: a bundle goes to a spare slot, and is kept only if the gateway proves healthy.

bundle    the file's format, and its checks
receiver  takes a bundle in chunks over MQTT
install   unpacks it into the spare slot
slots     the one record that says which slot runs
boot      runs that slot, and rolls back a trial that did not end well
trial     what healthy means
updater   the task that joins these
"""

from setwatt.platform import files

CHUNK_TOPIC, STATUS_TOPIC = "update", "update-status"
SUFFIX = ".bundle"
LOOK_EVERY_S = 1
IDLE_LOOK_EVERY_S = 3  # while no bundle is in sight, since each look lists a folder


def waiting_bundles(state_folder: str) -> "dict[str, int]":
    """The size of each, by its file's name."""
    try:
        names = [name for name in files.names(state_folder) if name.endswith(SUFFIX)]
        return {name: files.size(state_folder + "/" + name) for name in names}
    except OSError:  # telemetry has its own alarm for the state folder
        return {}
