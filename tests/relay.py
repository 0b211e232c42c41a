"""A TCP relay on loopback, through which a shared server can be made to vanish and return."""

import socket
import threading
from contextlib import suppress

from cases import free_port


class Relay:
    def __init__(self, port):
        self._behind, self.port, self._sockets = port, free_port(), []
        self.passed = 0  # bytes, in both directions
        self.mend()

    def mend(self):
        self._sockets.append(door := socket.create_server(("127.0.0.1", self.port)))
        threading.Thread(target=self._accept, args=[door], daemon=True).start()

    def cut(self):
        while self._sockets:
            with self._sockets.pop(0) as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self, door):
        with suppress(OSError):
            while True:
                ends = [door.accept()[0], socket.create_connection(("127.0.0.1", self._behind))]
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with suppress(OSError):
            while content := source.recv(65536):
                self.passed += len(content)
                sink.sendall(content)
            sink.shutdown(socket.SHUT_WR)
