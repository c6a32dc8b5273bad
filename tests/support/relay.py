import contextlib
import selectors
import socket
import threading

from support.processes import free_port


class Relay:
    """A TCP relay on loopback that can leave its connections half open, as a dead router does."""

    def __init__(self, target_port):
        self.port = free_port()
        self.connections = 0
        self.answers = bytearray()  # all that the target has sent
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._silenced_through = 0
        self._running = True
        self._thread = threading.Thread(target=self._run, daemon=True)

    def go_silent(self):
        """Swallow all that the present connections send, closes too. New ones will work."""
        self._silenced_through = self.connections

    def stay_silent(self, silent):
        """The same for new connections too, until further notice."""
        self._silenced_through = float("inf") if silent else self.connections

    def _run(self):
        while self._running:
            for key, _ in self._selector.select(0.05):
                if key.fileobj is self._listener:
                    self._accept()
                elif key.fileobj.fileno() >= 0:
                    self._forward(key.fileobj, *key.data)

    def _accept(self):
        caller, _ = self._listener.accept()
        try:
            callee = socket.create_connection(self._target)
        except OSError:
            caller.close()
            return
        self.connections += 1
        for end, other in ((caller, callee), (callee, caller)):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(end, selectors.EVENT_READ, (other, self.connections))

    def _forward(self, source, sink, number):
        live = number > self._silenced_through
        with contextlib.suppress(OSError):
            if data := source.recv(65536):
                if source.getpeername() == self._target:
                    self.answers += data
                if live:
                    sink.sendall(data)
                return
        for end in (source, sink) if live else (source,):
            self._selector.unregister(end)
            end.close()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()
        self._selector.close()
