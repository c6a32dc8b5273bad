"""The manual's commands work, and its links lead somewhere."""

import re
import shlex
import shutil
import tomllib
import typing

import click
import pytest

from setwatt_host.cli import COMMANDS, main
from setwatt_host.site.fields import Section
from setwatt_host.site.model import Site
from support.commands import setwatt
from support.manual import PAGES, blocks, prompted_commands, run_script
from support.needs import PROJECT


def pages(having=None):
    chosen = [page for page in PAGES if not having or blocks(page, having)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


def check_words(words):
    """Raises unless the subcommand and its flags exist, and all that it requires is given."""
    command, context = main, click.Context(main)
    while isinstance(command, click.Group) and words and not words[0].startswith("-"):
        _, command, words = command.resolve_command(context, words)
        context = click.Context(command, parent=context)
    given, extra, _ = command.make_parser(context).parse_args(list(words))
    assert not extra, f"{extra} is left over"
    for parameter in command.params:
        value = given.get(parameter.name)
        assert not parameter.required or isinstance(value, str | list | tuple), parameter.name


@pages(having="sh")
def test_the_commands_of_a_page_run_in_order(page, tmp_path):
    shutil.copytree(PROJECT / "examples", tmp_path / "examples")
    run_script("\n".join(blocks(page, "sh")), tmp_path)
    for program in blocks(page, "python"):
        run_script(f"python -c {shlex.quote(program)}", tmp_path)


def test_the_make_targets_that_the_manual_names_exist():
    targets = re.findall(r"^([a-z-]+):", (PROJECT / "Makefile").read_text(), re.MULTILINE)
    named = {words[1] for page in PAGES for words in prompted_commands(page) if words[0] == "make"}
    assert named and named <= set(targets)


@pytest.mark.parametrize("line", ["scroe a.csv", "verify a.db --key k", "verify a.db", "check a b"])
def test_a_wrong_command_would_be_caught(line):
    with pytest.raises((click.UsageError, AssertionError)):
        check_words(line.split())


@pytest.mark.parametrize("name", [name for names in COMMANDS.values() for name in names])
def test_every_command_has_a_well_formed_example_and_is_in_the_manual(name):
    assert "Example" in setwatt(name, "--help").output
    epilog = main.get_command(click.Context(main), name).epilog
    check_words(shlex.split(re.search(r"setwatt ((?:.*\\\n)*.*)", epilog)[1].replace("\\\n", "")))
    assert any(f"setwatt {name}" in page.read_text() for page in PAGES)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pages()
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    docs = PROJECT / "docs"
    index = (docs / "README.md").read_text() + "(README.md)"
    paths = [page.relative_to(docs) for page in docs.rglob("*.md")]
    assert [path for path in paths if f"({path})" not in index] == []


def site_keys(annotation, path=()):
    """The path of every key that a site file can have under a field of this type."""
    for inner in typing.get_args(annotation):
        yield from site_keys(inner, path)
    if isinstance(annotation, type) and issubclass(annotation, Section):
        for name, field in annotation.model_fields.items():
            yield (key := (*path, field.alias or name))
            yield from site_keys(field.annotation, key)


def test_the_site_files_page_leads_to_every_key():
    """A key is on that page, or on one that the row for its table links to."""
    page = PROJECT / "docs/reference/site-file.md"
    own = page.read_text()
    named = {}
    for table, row in re.findall(r"^\| `\[+([\w.]+)\]+` \|(.*)", own, re.MULTILINE):
        linked = [(page.parent / to).read_text() for to in re.findall(r"\]\(([^)#]+)", row)]
        prose = re.sub(r"```.*?```", "", "".join([own, *linked]), flags=re.DOTALL)
        named[table] = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", prose))))

    keys = set(site_keys(Site))
    assert ("unit", "modbus", "points", "actual", "scale") in keys
    lacking = [key for key in keys if key[-1] not in named.get(".".join(key[:2]), named[key[0]])]
    assert sorted(map(".".join, lacking)) == []


def test_the_architecture_has_the_layers_of_the_contracts():
    page = (PROJECT / "docs/architecture.md").read_text()
    tool = tomllib.loads((PROJECT / "pyproject.toml").read_text())["tool"]
    contracts = [each for each in tool["importlinter"]["contracts"] if each["type"] == "layers"]
    assert contracts
    for contract in contracts:
        (package,) = contract["containers"]
        layers = [set(layer.split(" | ")) for layer in contract["layers"] if layer != "__main__"]
        table = re.search(rf"/{package}/` \|.*\n.*\n((?:\|.*\n)+)", page)[1]
        *upper, lowest = (
            set(re.findall(r"`(\w+)", row.split("|")[1])) for row in table.splitlines()
        )
        assert upper == layers[: len(upper)]
        assert lowest <= set().union(*layers[len(upper) :])
