"""--job FILE: a unit's options in a TOML file, each under the name of its flag."""

import codecs
import difflib
import tomllib
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import click

from setwatt_host.errors import InputError

MOST_BYTES = 64 * 1024
# One job serves them all: each takes the keys that it has a flag for.
_COMMANDS = ("score", "settle", "reconcile", "report")
# What mail and word processors make of spaces and quotation marks.
_AS_TYPED = str.maketrans("\u00a0\u201c\u201d\u2018\u2019", " \"\"''")


def _options(command: click.Command | None) -> dict[str, click.Option]:
    return {
        option.opts[0].removeprefix("--"): option
        for option in (command.params if command else ())
        if isinstance(option, click.Option) and option.name != "job"
    }


def _load(context: click.Context, _option: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    own, defaults = _options(context.command), {}
    for written, value in _read(path).items():
        key = written.removeprefix("--").replace("_", "-").lower()
        if key not in own:
            _refuse_if_unknown(context, path, key)
            continue
        name = str(own[key].name)
        if name in defaults:
            raise InputError(f"{path} gives {key} twice. Keep one.")
        try:
            defaults[name] = _words(own[key], value, path.parent)
            own[key].type_cast_value(context, defaults[name])
        except click.BadParameter as problem:
            raise InputError(f"{path}, {written}: {problem.message}") from None
    context.default_map = defaults


def _refuse_if_unknown(context: click.Context, path: Path, key: str) -> None:
    root = context.find_root()
    assert isinstance(root.command, click.Group)
    known = {key for name in _COMMANDS for key in _options(root.command.get_command(root, name))}
    if key not in known:
        near = difflib.get_close_matches(key, known, 1)
        mend = f"Did you mean {near[0]}?" if near else "A key is a flag without its dashes."
        raise InputError(f"{path}: {key!r} is no option of {', '.join(_COMMANDS)}. {mend}")


def _words(option: click.Option, value: object, folder: Path) -> object:
    """What would have been typed."""
    if option.is_flag:
        if not isinstance(value, bool):
            raise click.BadParameter("this is a switch. Write true or false.")
        return value or None
    if isinstance(value, dict) and option.metavar == "NAME=HEADING":
        value = [f"{name}={heading}" for name, heading in value.items()]
    words = []
    for each in value if isinstance(value, list) and option.multiple else [value]:
        if isinstance(each, bool) or not isinstance(each, str | int | float | date):
            raise click.BadParameter("give one number, date or quoted text.")
        word = each.isoformat() if isinstance(each, date) else str(each)
        if "\ufffd" in word:
            raise click.BadParameter("this is not UTF-8. Save the file as UTF-8.")
        if not word.isprintable():
            raise click.BadParameter("this has a control character. Put a path in 'single quotes'.")
        is_path = getattr(option.type, "func", None) is Path
        words.append(str(folder / Path(word).expanduser()) if is_path else word)
    return words if option.multiple else words[0]


def _read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES // 1024} KiB. Is it a job file?")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    text = "\n".join(text.splitlines())
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        # Only now, since a heading in a sound file may truly have one of these.
        return tomllib.loads(text.translate(_AS_TYPED))
    except (ValueError, RecursionError) as problem:
        raise InputError(
            f"{path} is not TOML: {problem}. Write each line like: rules = 'pjm'"
        ) from None


job_option = click.option(
    "--job",
    type=Path,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="A TOML file of these options, such as rules = 'pjm'. A flag overrides it.",
)
