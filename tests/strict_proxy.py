"""A proxy on loopback, in front of the tests' own S3 server, that logs requests and answers some as AWS would."""

import contextlib
import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

DENIED = (403, "AccessDenied")


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def relay(self):
        address = urlsplit(self.path)
        self.key, self.query = unquote(address.path[1:].partition("/")[2]), dict(parse_qsl(address.query, True))
        self.is_listing = "list-type" in self.query
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(f"{self.command} {unquote(self.path)}")
        if not (refusal := self.server.rule(self)):
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.server.target)) as upstream:
                upstream.request(
                    self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"}
                )
                answer = upstream.getresponse()
                status, headers, body = answer.status, answer.getheaders(), answer.read()
            refusal = DENIED if status == 404 and self.key and self.server.hides_missing_keys else None
        if refusal:
            status = refusal[0]
            body = f"<Error><Code>{refusal[1]}</Code><Message>{refusal[1]}</Message></Error>".encode()
            headers = [("Content-Length", len(body))]
        self.send_response_only(status)
        for name, value in headers:
            if name == "Transfer-Encoding":  # the pieces have been joined
                name, value = "Content-Length", len(body)
            if name != "Connection":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body * (self.command != "HEAD"))

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@contextlib.contextmanager
def strict_proxy(target):
    """Its `rule` is given each request, and may return a status and a code with which to refuse it."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.target, server.requests, server.rule, server.hides_missing_keys = target, [], lambda _: None, False
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
