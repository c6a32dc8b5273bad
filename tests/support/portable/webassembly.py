"""Gives npm's MicroPython what the core expects of a board. It still has no sockets or threads."""

import asyncio
import builtins
import gc
import os
import sys
import time
from asyncio import core

import host

from support.portable.runner import Skipped

assert sys.maxsize == 2**31 - 1
_LINUX_ERRORS = {44: 2, 54: 20, 31: 21}  # by WASI's: ENOENT, ENOTDIR and EISDIR


class _NoSockets:
    AF_INET, SOCK_STREAM = 2, 1


class _NoCollector:
    """This build cannot collect while a test runs, so it cannot tell what memory is live."""

    threshold, mem_free = gc.threshold, gc.mem_free

    @staticmethod
    def collect():
        raise Skipped("it measures live memory")


def _with_linux_errors(function):
    def call(*arguments):
        try:
            return function(*arguments)
        except OSError as error:
            raise OSError(_LINUX_ERRORS.get(error.errno, error.errno))

    return call


def _run(coroutine):
    """This build leaves its scheduler to JavaScript's timers, which cannot fire during a test."""
    outcome = []

    async def main():
        try:
            outcome.append((await coroutine, None))
        except BaseException as error:
            outcome.append((None, error))
        core._task_queue = core.TaskQueue()  # what is left behind runs no further

    asyncio.create_task(main())  # noqa: RUF006 (the queue holds it)
    core._run_iter()
    while not outcome:
        time.sleep_ms(1)
        core._run_iter()
    result, error = outcome[0]
    if error:
        raise error
    return result


core._schedule_run_iter = lambda delay_ms=0: None
core._task_queue, core._io_queue = core.TaskQueue(), _NoSockets
asyncio.run = _run
os.stat, builtins.open = _with_linux_errors(os.stat), _with_linux_errors(open)
os.getenv = lambda name: host.getenv(name) or None
os.urandom = lambda count: bytes.fromhex(host.random_hex(count))
sys.modules.update(socket=_NoSockets, gc=_NoCollector)
