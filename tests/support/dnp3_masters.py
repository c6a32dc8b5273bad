"""Two outside DNP3 masters behind one set of methods, so that one suite drives both."""

import queue
import time
from collections import namedtuple

from py1815.application import FunctionCode
from py1815.master import Tasks
from py1815.master.sync import Master
from py1815.master.tls import TlsSettings

from support.needs import lacking
from support.processes import wait_until

TIMEOUT_S = 20

Value = namedtuple("Value", "group variation index value flags time_ms")


class Py1815:
    """`iin` is the latest response's indications; `reports` are the unsolicited values."""

    def __init__(self, port, tls=None, master=1, **options):
        self._master = Master()
        self.iin = 0
        self.reports = []
        self.station = self._master.add(
            "gateway",
            host="127.0.0.1",
            port=port,
            master_address=master,
            tls=tls and TlsSettings(*map(str, tls)).context(),
            on_unsolicited=lambda report: self.reports.extend(_py1815_values(report)),
            **{
                "response_timeout": TIMEOUT_S,
                "connect_timeout": TIMEOUT_S,
                "reconnect": None,
                "tasks": Tasks(
                    events_when_indicated=False, integrity_on_overflow=False, time_procedure="lan"
                ),
            }
            | options,
        )
        self.station.idle()

    def close(self):
        self._master.close()

    def _done(self, exchange):
        assert exchange.complete and not exchange.undecoded, exchange
        self.iin = exchange.iin.first | exchange.iin.second << 8
        return _py1815_values(exchange)

    def ask(self, function, *headers):
        """The values that answer a request. A header is its bytes, in hex."""
        body = bytes.fromhex("".join(headers))
        return self._done(self.station.request(FunctionCode(function), body))

    def operate(self, index, value, variation=None, select=False):
        """The point's status. Without a variation, `value` is a binary output's state."""
        outputs = {"analog_outputs" if variation else "binary_outputs": {index: value}}
        mode = "select" if select else "direct"
        (point,) = self.station.operate(**outputs, variation=variation, mode=mode).statuses
        return int(point.status)

    def restart(self, kind):
        assert self._done(self.station.restart(kind))

    def frames_received(self):
        return [entry.octets for entry in self.station.trace.since() if entry.direction == "rx"]


def _py1815_values(response):
    return [Value(*(getattr(each, name) for name in Value._fields)) for each in response.objects]


def _import_opendnp3():
    try:
        import opendnp3
    except ImportError:
        lacking("opendnp3 is not installed; it has no wheel for ARM")
    return opendnp3


class OpenDnp3:
    """`way` is "serial", "connect" or "listen"; `where` is a device or a loopback port."""

    def __init__(self, way, where, tls=None, time_sync="NonLAN", master=1):
        self._dnp3 = dnp3 = _import_opendnp3()
        self.iin = 0
        self.reports = []
        self._values = []
        self._finished = queue.Queue()
        self._started = False
        self._scan_handler, self._handler, self._application = self._callbacks()
        self._manager = dnp3.DNP3Manager(1)
        config = dnp3.MasterStackConfig()
        config.link.LocalAddr, config.link.RemoteAddr = master, 1024
        config.master.responseTimeout = dnp3.TimeDuration.Seconds(TIMEOUT_S)
        config.master.integrityOnEventOverflowIIN = False
        config.master.timeSyncMode = getattr(dnp3.TimeSyncMode, time_sync)
        self._channel = self._open(way, where, tls)
        self.station = self._channel.AddMaster("iso", self._handler, self._application, config)
        self.station.Enable()
        wait_until(lambda: self._started, "opendnp3's start-up sequence")

    def _open(self, way, where, tls):
        dnp3, manager = self._dnp3, self._manager
        quiet, soon = dnp3.LogLevels.none(), dnp3.TimeDuration.Milliseconds(100)
        retry = dnp3.ChannelRetry(soon, soon)
        if way == "serial":
            line = dnp3.SerialSettings()
            line.deviceName = str(where)
            return manager.AddSerial("iso", quiet, retry, line, None)
        endpoint = dnp3.IPEndpoint("127.0.0.1", where)
        secure = [dnp3.TLSConfig(*map(str, tls))] if tls else []
        if way == "listen":
            add = manager.AddTLSServer if tls else manager.AddTCPServer
            return add("iso", quiet, dnp3.ServerAcceptMode.CloseExisting, endpoint, *secure, None)
        add = manager.AddTLSClient if tls else manager.AddTCPClient
        return add("iso", quiet, retry, [endpoint], "127.0.0.1", *secure, None)

    def _callbacks(self):
        dnp3, master = self._dnp3, self

        class Handler(dnp3.ISOEHandler):
            def __init__(self, solicited):
                super().__init__()
                self.solicited = solicited

            def BeginFragment(self, info):
                self.into = master.reports if info.unsolicited else self.solicited

            def Process(self, info, points):
                group, variation = divmod(int(info.gv), 256)
                for point in points:
                    reading = point.value
                    flags, time_ms = reading.flags.value & 0x7F, reading.time.value or None
                    self.into.append(
                        Value(group, variation, point.index, reading.value, flags, time_ms)
                    )

        class Application(dnp3.IMasterApplication):
            def __init__(self):
                super().__init__()
                self.results = []

            def Now(self):
                return dnp3.UTCTimestamp(time.time_ns() // 1_000_000)

            def OnReceiveIIN(self, iin):
                master.iin = iin.LSB | iin.MSB << 8
                while self.results:  # a response's indications come after its task's result
                    master._finished.put(self.results.pop())

            def OnTaskComplete(self, info):
                master._started |= info.type == dnp3.MasterTaskType.ENABLE_UNSOLICITED
                if info.type == dnp3.MasterTaskType.USER_TASK:
                    self.results.append(info.result)

        return Handler(self._values), Handler([]), Application()

    def close(self):
        self._manager.Shutdown()

    def _await_task(self, echoed=False):
        result = self._finished.get(timeout=2 * TIMEOUT_S)
        outcomes = self._dnp3.TaskCompletion
        if echoed and result == outcomes.FAILURE_BAD_RESPONSE:
            return  # to a request in raw headers, it expects an empty answer
        # opendnp3 fails a task whose response says that the request was refused.
        assert result == outcomes.SUCCESS or self.iin & 0x700, result

    def ask(self, function, *headers):
        dnp3 = self._dnp3
        raw = [dnp3.Header.Raw(bytes.fromhex(header)) for header in headers]
        self._values.clear()
        if function == 1:
            self.station.Scan(raw, self._scan_handler)
        else:
            self.station.PerformFunction("request", dnp3.FunctionCode(function), raw)
        self._await_task(echoed=function in (3, 4, 5))
        return list(self._values)

    def operate(self, index, value, variation=None, select=False):
        dnp3, points = self._dnp3, []
        if variation:
            kind = ("Int32", "Int16", "Float32", "Double64")[variation - 1]
            command = getattr(dnp3, f"AnalogOutput{kind}")(value)
        else:
            latch = dnp3.OperationType.LATCH_ON if value else dnp3.OperationType.LATCH_OFF
            command = dnp3.ControlRelayOutputBlock(latch)
        send = self.station.SelectAndOperate if select else self.station.DirectOperate
        send(command, index, lambda result: points.extend(result.to_list()))
        self._await_task()
        (point,) = wait_until(lambda: points, "the command's result")
        return int(point.status)

    def restart(self, kind):
        results = queue.Queue()
        kind = getattr(self._dnp3.RestartType, kind.upper())
        self.station.Restart(kind, lambda result: results.put(result.summary))
        self._await_task()
        assert results.get(timeout=TIMEOUT_S) == self._dnp3.TaskCompletion.SUCCESS

    def link_status_is_given(self):
        results = queue.Queue()
        self.station.CheckLinkStatus(results.put)
        return results.get(timeout=2 * TIMEOUT_S)
