"""Every installed Linux loader calls `run` here, by name, in the slot that it has chosen."""

run = __import__("setwatt.service.linux", None, None, ("run",)).run
