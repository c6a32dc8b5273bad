"""Shares one wire among the jobs of its units, so that no device can starve another."""

from setwatt.links.advice import is_hang_up, with_advice
from setwatt.links.modbus.jobs import Job
from setwatt.links.modbus.silence import Silence
from setwatt.links.modbus.wire import NoReply, Wire
from setwatt.modbus import pdu
from setwatt.platform.clock import Clock
from setwatt.platform.streams import describe

_IDLE_MS = 60_000
_LEAD_MARGIN_MS = 50
_URGENT, _ORDINARY, _DOUBTFUL = range(3)


class Bus:
    def __init__(self, wire: Wire, clock: Clock) -> None:
        self.status = wire.status
        self.jobs: "list[Job]" = []
        self.silences: "dict[int, Silence]" = {}  # by device
        self._wire = wire
        self._clock = clock
        self._timer = clock.timer()
        self._rushed: "list[Job]" = []  # the setpoints written since any other job ran
        # While the next job is being chosen.
        self._best: "Job | None" = None
        self._now_ms = self._best_rank = self._best_due_ms = 0
        self._soonest_ms = 0  # when a job will be due, while none is

    def add(self, job: Job) -> None:
        self.jobs.append(job)
        self.silences.setdefault(job.device, Silence())

    def hurry(self, job: Job) -> None:
        """Run `job` as soon as the wire is free."""
        if job.due_ms is None:
            job.due_ms = self._clock.now_ms()
            self._timer.wake()

    def lead_ms(self) -> int:
        """How long before a reading the polls must start, to be over just in time."""
        all_ms = longest_ms = 0
        for job in self.jobs:
            all_ms += job.poll_took_ms
            longest_ms = max(longest_ms, job.poll_took_ms)
        return _LEAD_MARGIN_MS + all_ms + longest_ms  # a setpoint may push in

    async def run(self) -> None:
        """One coroutine does all the waiting, for each call of one allocates."""
        wire = self._wire
        try:
            while True:
                job = self._take_turn()
                if not job:
                    await self._timer.sleep_until(self._soonest_ms)
                    continue
                was_open, had_trouble = wire.is_open, self._has_failed(job) or job.silence.count
                try:
                    if not was_open:
                        await self._open(job)
                    while True:
                        if wire.needs_quiet:
                            await wire.settle(job.timeout_ms)
                        # Asked for at the last moment, so that a setpoint is never an outdated one.
                        request = job.request()
                        if request is None:
                            job.due_ms = None
                            break
                        fence = wire.framer.fence(job.device, request)
                        started_ms = self._clock.now_ms()
                        reply = await wire.exchange(job.device, fence or request, job.timeout_ms)
                        if not fence and self._finish(job, request, reply, started_ms):
                            break
                except pdu.ModbusError as error:
                    self._note_refusal(job, error)
                except NoReply as error:
                    self._note_silence(job, "timeouts", str(error))
                except (OSError, pdu.FramingError) as error:
                    self._note_port_error(job, describe(error), was_open)
                if had_trouble or self._has_failed(job):
                    self._review(job)
        finally:
            wire.close()
            self.status.up = False

    def _take_turn(self) -> "Job | None":
        job = self._next_job()
        if not (job and job.is_urgent):
            while self._rushed:  # clear() would give up the list's memory
                self._rushed.pop()
        elif job not in self._rushed:
            self._rushed.append(job)
        return job

    def _next_job(self) -> "Job | None":
        self._now_ms = self._clock.now_ms()
        self._soonest_ms = self._now_ms + _IDLE_MS
        self._best = None
        for job in self.jobs:
            if job.due_ms is not None and job.due_ms < self._soonest_ms:
                self._consider(job, job.due_ms)
        return self._best

    def _consider(self, job: Job, due_ms: int) -> None:
        """Take `job`, if it is due and goes before the best so far."""
        ready_ms = max(due_ms, job.silence.rest_until_ms, self.silences[job.device].rest_until_ms)
        if ready_ms > self._now_ms:
            self._soonest_ms = min(self._soonest_ms, ready_ms)
            return
        self._soonest_ms = self._now_ms + 1  # so that only jobs that are due are looked at
        rank = self._rank(job)
        if self._best is None or (rank - self._best_rank or due_ms - self._best_due_ms) < 0:
            self._best = job
            self._best_rank, self._best_due_ms = rank, due_ms

    def _rank(self, job: Job) -> int:
        if self.silences[job.device].count or job.silence.is_lasting:
            return _DOUBTFUL
        # A setpoint goes first, but not twice running: a flood of them must leave room for polls.
        return _URGENT if job.is_urgent and job not in self._rushed else _ORDINARY

    async def _open(self, job: Job) -> None:
        await self._wire.open(job.timeout_ms)
        for each in self.jobs:
            each.suspect_restart()

    def _has_failed(self, job: Job) -> bool:
        return bool(self.silences[job.device].count or job.refusals)

    def _review(self, job: Job) -> None:
        for each in self._jobs_of(job.device):
            if self._has_failed(job):
                each.suspect_restart()
            each.review()

    def _finish(self, job: Job, request: bytes, reply: bytes, started_ms: int) -> bool:
        """Whether the job's turn is over."""
        data = pdu.reply_data(request, reply)
        if job.goes_on_after(data):
            return False
        self._note_answer(job)
        job.refusals = 0
        job.finish(data, self._clock.now_ms() - started_ms)
        return True

    def _note_refusal(self, job: Job, error: pdu.ModbusError) -> None:
        if error.code in pdu.GATEWAY_EXCEPTIONS:
            self._note_silence(job, "exceptions", str(error))
            return
        if not error.code:
            self._wire.close()  # a server that answers another request is out of step
        self._note_answer(job)
        job.note_refusal(str(error))
        self.status.error("exceptions", "device %d: %s" % (job.device, error))

    def _note_port_error(self, job: Job, reason: str, was_open: bool) -> None:
        self._wire.close()
        if was_open:  # many servers drop an idle connection: no fault, if a new one works
            self.status.count("reconnects")
            return
        if is_hang_up(reason):
            reason += "; check how many masters it allows, and which, or set connect_pause_ms"
        self._note_silence(
            job, "port_errors", "%s (%s)" % (with_advice(reason), self.status.address)
        )

    def _jobs_of(self, device: int) -> "list[Job]":
        return [job for job in self.jobs if job.device == device]

    def _note_silence(self, job: Job, counter: str, reason: str) -> None:
        now_ms = self._clock.now_ms()
        self.silences[job.device].note(now_ms, reason)
        job.silence.note(now_ms, reason)
        self.status.error(counter, "device %d: %s" % (job.device, reason))
        if all(silence.is_lasting for silence in self.silences.values()):
            self.status.up = False
        # Some devices ignore a request that they dislike. Trying another first shows which it is.
        job.due_ms = now_ms
        for other in self._jobs_of(job.device):
            if other is not job and other.due_ms is not None and not other.silence.count:
                other.due_ms = min(other.due_ms, now_ms - 1)
                break

    def _note_answer(self, job: Job) -> None:
        silence = self.silences[job.device]
        if silence.is_lasting:
            for each in self._jobs_of(job.device):
                each.silence.end()
        if silence.count or job.silence.count:
            job.silence.end()
            silence.end()
        self.status.up = True
