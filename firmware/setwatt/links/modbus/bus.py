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
        try:
            while True:
                job = self._next_job()
                if not (job and job.is_urgent):
                    while self._rushed:  # clear() would give up the list's memory
                        self._rushed.pop()
                elif job not in self._rushed:
                    self._rushed.append(job)
                if job:
                    await self._attempt(job)
                else:
                    await self._timer.sleep_until(self._soonest_ms)
        finally:
            self._wire.close()
            self.status.up = False

    def _next_job(self) -> "Job | None":
        now_ms = self._clock.now_ms()
        self._soonest_ms = now_ms + _IDLE_MS
        best, best_rank, best_ms = None, _DOUBTFUL + 1, 0
        for job in self.jobs:
            if job.due_ms is None:
                continue
            rested_ms = max(job.silence.rest_until_ms, self.silences[job.device].rest_until_ms)
            due_ms = max(job.due_ms, rested_ms)
            self._soonest_ms = min(self._soonest_ms, due_ms)
            if due_ms <= now_ms:
                rank = self._rank(job)
                if rank < best_rank or (rank == best_rank and job.due_ms < best_ms):
                    best, best_rank, best_ms = job, rank, job.due_ms
        return best

    def _rank(self, job: Job) -> int:
        if self.silences[job.device].count or job.silence.is_lasting:
            return _DOUBTFUL
        # A setpoint goes first, but not twice running: a flood of them must leave room for polls.
        return _URGENT if job.is_urgent and job not in self._rushed else _ORDINARY

    async def _attempt(self, job: Job) -> None:
        silence = self.silences[job.device]
        had_trouble = silence.count or job.silence.count or job.refusals
        wire = self._wire
        was_open = wire.is_open
        try:
            if not was_open:
                await wire.open(job.timeout_ms)
                for each in self.jobs:
                    each.suspect_restart()
            while True:
                await wire.settle(job.timeout_ms)
                # Asked for at the last moment, so that a setpoint is never an outdated one.
                request = job.request()
                if request is None:
                    job.due_ms = None
                    break
                fence = wire.framer.fence(job.device, request)
                started_ms = self._clock.now_ms()
                reply = await wire.exchange(job.device, fence or request, job.timeout_ms)
                if not fence:
                    self._finish(job, pdu.reply_data(request, reply), started_ms)
                    break
        except pdu.ModbusError as error:
            self._note_refusal(job, error)
        except NoReply as error:
            self._note_silence(job, "timeouts", str(error))
        except OSError as error:
            wire.close()
            if was_open:  # many servers drop an idle connection: no fault, if a new one works
                self.status.count("reconnects")
                return
            self._note_silence(job, "port_errors", self._explain(describe(error)))
        has_failed = silence.count or job.refusals
        if had_trouble or has_failed:
            for each in self._jobs_of(job.device):
                if has_failed:
                    each.suspect_restart()
                each.review()

    def _finish(self, job: Job, data: bytes, started_ms: int) -> None:
        self._note_answer(job)
        job.refusals = 0
        job.finish(data, self._clock.now_ms() - started_ms)

    def _note_refusal(self, job: Job, error: pdu.ModbusError) -> None:
        if error.code in pdu.GATEWAY_EXCEPTIONS:
            self._note_silence(job, "exceptions", str(error))
            return
        if not error.code:
            self._wire.close()  # a server that answers another request is out of step
        self._note_answer(job)
        job.note_refusal(str(error))
        self.status.error("exceptions", "device %d: %s" % (job.device, error))

    def _explain(self, reason: str) -> str:
        if is_hang_up(reason):
            reason += "; check how many masters it allows, and which, or set connect_pause_ms"
        return "%s (%s)" % (with_advice(reason), self.status.address)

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
        job.silence.end()
        silence.end()
        self.status.up = True
