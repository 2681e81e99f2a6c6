"""A relay that makes an S3 server on this machine distant: it holds each request for a fixed time."""

import contextlib
import re
import socket
import socketserver
import threading
import time

_REQUEST = re.compile(rb"(GET|PUT|HEAD|POST|DELETE) /")


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as upstream:
            for end in (upstream, self.request):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self.answer, args=(upstream,), daemon=True).start()
            while data := self.request.recv(2**20):
                if _REQUEST.match(data):
                    self.server.starts.append(time.monotonic())
                    time.sleep(self.server.delay)
                upstream.sendall(data)
            upstream.shutdown(socket.SHUT_RDWR)

    def answer(self, upstream):
        with contextlib.suppress(OSError):
            while data := upstream.recv(2**20):
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)


class _Relay(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 512


@contextlib.contextmanager
def relay(host, target):
    """Its `delay` may be set at any time, and `starts` has the time of each request."""
    with _Relay((host, 0), _Connection) as server:
        server.target, server.delay, server.starts = target, 0.0, []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
