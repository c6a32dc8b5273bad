"""The programs that a demo or a rehearsal starts."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from setwatt_host.errors import CheckError

_PATIENCE_S = 60


class Child:
    """A program with its output in a log. It is ended when the block is left."""

    def __init__(self, log: Path, command: list[str], env: dict[str, str] | None = None) -> None:
        self._log = log
        with log.open("wb") as file:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=env
            )

    def wait_until(self, done: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not done():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise self.failure(f"did not {what}")
            time.sleep(0.05)

    def wait_for_words(self, words: str) -> None:
        self.wait_until(lambda: words in self._log.read_text(errors="replace"), "start")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def failure(self, what: str) -> CheckError:
        return CheckError(f"The {self._log.stem} {what}. Its log is {self._log}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.terminate()
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()
