"""Public names of release 1."""

from setwatt_host.signed_commands import CommandSender, sign_command

__all__ = ["CommandSender", "sign_command"]
