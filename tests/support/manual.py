"""The manual's pages, and a reader who types their commands."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from support.commands import setwatt
from support.needs import PROJECT
from support.processes import SETWATT

PAGES = [*sorted(PROJECT.glob("*.md")), *sorted((PROJECT / "docs").rglob("*.md"))]
# What a page names that is not the test's own, and so must have a stand-in.
_FOREIGN = re.compile(r"^/etc/|^/dev/tty|\.example\b|127\.0\.0\.1(:1883)?$|localhost$")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_script(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euxo", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]


def prompted_commands(page):
    """The words after each `$` of the page's console blocks, less any sudo."""
    text = "\n".join(blocks(page, "console")).replace("\\\n", " ")
    lines = re.findall(r"^\$ (?:sudo (?:-u \S+ )?)?(.*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


class Reader:
    """Runs a page's prompted setwatt commands in order, with `stand_ins` for some words."""

    def __init__(self, page, processes):
        self.page = page
        self.left = [words[1:] for words in prompted_commands(page) if words[0] == "setwatt"]
        self.stand_ins = {}
        self._processes = processes

    def run(self, name, **options):
        """What the next command prints. It must be this one."""
        return setwatt(*self._next(name), **options).stdout

    def start(self, name, **options):
        """The process of the next command, which runs on."""
        return self._processes.start(name, [*SETWATT, *self._next(name)], **options)

    def _next(self, name):
        words = [str(self.stand_ins.get(word, word)) for word in self.left.pop(0)]
        assert words[0] == name
        assert not list(filter(_FOREIGN.search, words))
        return words
