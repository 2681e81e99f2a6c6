"""A proxy on loopback, in front of the tests' own S3 server, that can answer 503 or drop connections."""

import contextlib
import select
import socket
import socketserver
import threading

_UNAVAILABLE = b"HTTP/1.1 503 Slow Down\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as upstream:
            while ready := select.select([self.request, upstream], [], [], 120)[0]:
                for side in ready:
                    if not (data := side.recv(2**18)):
                        return
                    if self.server.fault and side is self.request:
                        self.server.refused += 1
                        self.request.sendall(_UNAVAILABLE if self.server.fault == "503" else b"")
                        return
                    (upstream if side is self.request else self.request).sendall(data)


@contextlib.contextmanager
def flaky_proxy(target):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as server:
        server.daemon_threads, server.target, server.fault, server.refused = True, target, None, 0
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
