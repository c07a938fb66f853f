"""A proxy in front of a test's own server."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


@contextmanager
def relayed(url, *, prefix="", lossy=False):
    """Serve `url` below `prefix`. If `lossy`, hang up instead of giving every other answer."""
    passed = []

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            if not self.path.startswith(f"{prefix}/v1/"):
                self.send_error(404)
                return
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            request = {"content": body, "headers": dict(self.headers), "trust_env": False}
            answer = httpx.request(self.command, url + self.path.removeprefix(prefix), **request)
            passed.append(answer.status_code)
            if not lossy or len(passed) % 2 == 0:
                self.send_response(answer.status_code)
                self.send_header("Content-Type", answer.headers.get("content-type", ""))
                self.end_headers()
                self.wfile.write(answer.content)

        do_GET = do_POST = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}", passed
        finally:
            proxy.shutdown()
