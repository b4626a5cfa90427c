"""An HTTPS server on loopback that wants a login, as stands before a hosted schema registry."""

import base64
import http.server
import ssl
import subprocess
import threading

from tests.support import tool


class Gate:
    """``answer`` gives a path's status and body. While it is ``down``, requests are counted."""

    login, token = ("analyst", "s3cret:horse"), "t0ken"

    def __init__(self, folder, answer):
        key, self.authority = folder / "gate.key", str(folder / "gate.pem")
        request = (
            "req -x509 -newkey rsa:2048 -nodes -subj /CN=gate -addext subjectAltName=IP:127.0.0.1"
        )
        command = [tool("openssl"), *request.split(), "-keyout", key, "-out", self.authority]
        subprocess.run(command, check=True, capture_output=True)
        self.down, self.turned_away, gate = False, 0, self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                basic = "Basic " + base64.b64encode(":".join(gate.login).encode()).decode()
                if gate.down:
                    gate.turned_away += 1
                    return
                status, body = (
                    answer(self.path)
                    if self.headers["Authorization"] in (basic, f"Bearer {gate.token}")
                    else (401, b"")
                )
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.authority, key)
        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"https://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
