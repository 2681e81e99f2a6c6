"""The viewer's server. It listens on loopback, only reads, and has no route to a file of the caller's choice."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from specloom.errors import InputError, SpecloomError
from specloom.report.viewer.viewer import Viewer
from specloom.storage.files.location import Location
from specloom.storage.results.result import REPORT, THUMBNAIL, Result

_HTML, _TEXT = "text/html; charset=utf-8", "text/plain; charset=utf-8"
_INDEX = {"index.html": _HTML, "summary.csv": "text/csv; charset=utf-8"}
_MOST_OPEN = 4  # of a campaign's results

Answer = tuple[bytes, str]  # the body, and its content type


class Site:
    """One result, or a campaign's index and the results below it."""

    def __init__(self, root: Location, source: Location | None) -> None:
        root.check_reachable()
        self.root, self.guard = root, threading.Lock()
        self.is_campaign = not root.is_file() and (root / "summary.csv").is_file() and not Result(root).record()
        if self.is_campaign and source:
            raise InputError("--source is for one result, and this is a campaign's folder")
        self.viewers = {} if self.is_campaign else {"": Viewer(root, source)}

    def answer(self, path: str, query: dict[str, str]) -> Answer | None:
        folder, _, name = path.removeprefix("/").rpartition("/")
        if self.is_campaign and not folder:
            name = name or "index.html"
            return ((self.root / name).read(), _INDEX[name]) if name in _INDEX else None
        if name not in ("", REPORT, THUMBNAIL, "pixel", "window") or not self._holds(folder):
            return None
        if name == THUMBNAIL:
            return (self.root / path.removeprefix("/")).read(), "image/png"
        viewer = self._viewer(folder)
        if name in ("pixel", "window"):
            return json.dumps((viewer.pixel if name == "pixel" else viewer.window)(query)).encode(), "application/json"
        return viewer.page, _HTML

    def _holds(self, folder: str) -> bool:
        if folder in self.viewers or not self.is_campaign:
            return folder in self.viewers
        if "\0" in folder or {"", ".", ".."} & set(folder.replace("\\", "/").split("/")):
            return False
        place = Location.of((self.root / folder).address)  # which follows links
        return self.root.contains(place) and not place.is_file() and Result(place).record() is not None

    def _viewer(self, folder: str) -> Viewer:
        with self.guard:  # matplotlib draws on one thread at a time
            self.viewers[folder] = self.viewers.pop(folder) if folder in self.viewers else Viewer(self.root / folder)
            if len(self.viewers) > _MOST_OPEN:
                self.viewers.pop(next(iter(self.viewers))).close()
            return self.viewers[folder]


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def __init__(self, site: Site, *connection: object) -> None:
        self.site = site
        with suppress(ConnectionError):  # the browser went on to something else
            super().__init__(*connection)  # type: ignore[arg-type]

    def do_GET(self) -> None:
        # Another site can point its name at 127.0.0.1, but the Host header then shows it. Any port may be a tunnel's.
        if self.headers.get("Host", "").lower().partition(":")[0] not in ("127.0.0.1", "localhost"):
            return self._send(HTTPStatus.FORBIDDEN, b"This viewer answers only as 127.0.0.1 or localhost.")
        address = urlsplit(self.path)
        try:
            answer = self.site.answer(unquote(address.path), dict(parse_qsl(address.query)))
        except (FileNotFoundError, NotADirectoryError):
            answer = None
        except (SpecloomError, OSError) as error:
            status = HTTPStatus.BAD_REQUEST if isinstance(error, InputError) else HTTPStatus.BAD_GATEWAY
            return self._send(status, str(error).encode(errors="replace"))
        return self._send(HTTPStatus.OK, *answer) if answer else self._send(HTTPStatus.NOT_FOUND, b"Not found.")

    def _send(self, status: HTTPStatus, content: bytes, kind: str = _TEXT) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *values: object) -> None:
        """Log nothing, or every click would be a line in the terminal."""


@contextmanager
def serving(root: Location, source: Location | None, port: int, note: Callable[[str], None]) -> Iterator[str]:
    """Serve for the length of the context, and give the address. Port 0 is any free one."""
    site = Site(root, source)
    for viewer in site.viewers.values():
        if viewer.lack:
            note(viewer.lack)
    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), partial(_Handler, site))
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on port {port}: {error}. Choose another --port") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
            for viewer in site.viewers.values():
                viewer.close()
