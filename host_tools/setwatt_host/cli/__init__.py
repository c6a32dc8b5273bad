"""The `setwatt` command. Each subcommand is the `command` of the module that bears its name."""

import ast
import gc
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

import click

from setwatt import VERSION
from setwatt_host.errors import CheckError, InputError

COMMANDS = {
    "Try it": ("demo", "simulate"),
    "Set up a gateway": (
        "init",
        "check",
        "rehearse",
        "probe",
        "run",
        "console",
        "password",
        "tune",
    ),
    "Put it on a board": ("image", "flash", "bundle", "update"),
    "Collect telemetry": ("ingest", "enrol", "keys", "fleet", "send", "verify", "export"),
    "Look after a store": ("archive", "resend", "quarantine"),
    "Check the pay": ("score", "settle", "reconcile", "report"),
    "Replay the ISO's side": ("audit", "qualification", "capability", "clearing", "pool"),
}
# Each library reads its setting as it is imported. The user's own setting stands.
_LIBRARY_SETTINGS = {
    # No command multiplies large matrices, and BLAS's idle threads would spin on every core.
    "OPENBLAS_NUM_THREADS": "1",
    # With one allocator, numpy can use what Arrow has freed.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Setwatt(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in COMMANDS.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        # Imported on demand: numpy and the rest would slow every command's start.
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, names in COMMANDS.items():
            with formatter.section(heading):
                formatter.write_dl([(f"{name:13}", self._summary(ctx, name)) for name in names])

    def _summary(self, ctx: click.Context, name: str) -> str:
        if importlib.util.find_spec("numpy"):
            # All is installed, and the source tells as much as a slow import of every command.
            tree = ast.parse(Path(__file__).with_name(f"{name}.py").read_bytes())
            for node in tree.body:
                if isinstance(node, ast.FunctionDef) and node.name == "command":
                    return click.Command(name, help=ast.get_docstring(node)).get_short_help_str(100)
        try:
            command = self.get_command(ctx, name)
        except ModuleNotFoundError:
            return "(not installed on this machine)"
        return command.get_short_help_str(100) if command else ""

    def invoke(self, ctx: click.Context) -> Any:
        for name, value in _LIBRARY_SETTINGS.items():
            os.environ.setdefault(name, value)
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from error
        except ModuleNotFoundError as error:
            library = (error.name or "setwatt").partition(".")[0]
            if library.startswith("setwatt"):
                raise
            raise _BadInput(
                f"This command needs {library}, which a gateway's installer leaves out. Run it on "
                "another machine, or install all of setwatt here, in a clone of its repository: "
                "python3 -m venv ~/setwatt && ~/setwatt/bin/pip install ."
            ) from error
        except CheckError as error:
            raise click.ClickException(str(error)) from error
        except BrokenPipeError:
            # The reader, such as `head`, has had enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as error:
            if not error.filename:
                raise
            raise _BadInput(
                f"{error.filename}: {error.strerror}. Check the path and its permissions."
            ) from error


@click.group(
    cls=_Setwatt,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Example: setwatt demo",
)
@click.version_option(VERSION, prog_name="setwatt")
@click.pass_context
def main(context: click.Context) -> None:
    """An edge gateway for generating units, and the tools around it.

    Exit status: 0 done, 1 a check failed, 2 bad input.
    """
    # Batches decode into many small objects, and sweeping those often costs a tenth of the time.
    if context.invoked_subcommand != "run":  # a gateway wants short pauses and little memory
        usual = gc.get_threshold()
        context.call_on_close(lambda: gc.set_threshold(*usual))
        gc.set_threshold(50_000)
