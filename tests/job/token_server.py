"""An OAuth token endpoint on loopback, and the key that a broker checks its tokens with."""

import base64
import http.server
import json
import subprocess
import threading
import time
from urllib.parse import parse_qs

from tests.support import tool


def _encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class TokenServer:
    """It knows one client. ``issued`` has the scope of each token, which lasts ``lifetime``."""

    client, secret, audience, lifetime = "analyst", "t0ken-horse", "kafka", 3600

    def __init__(self, folder):
        self._key, self.keys, self.issued = folder / "tokens.key", folder / "keys.json", []
        self._openssl("genrsa", "-out", self._key, "2048")
        modulus = self._openssl("rsa", "-in", self._key, "-noout", "-modulus").decode()
        number = _encoded(bytes.fromhex(modulus.partition("=")[2]))
        key = {"kty": "RSA", "kid": "only", "alg": "RS256", "n": number, "e": "AQAB"}
        self.keys.write_text(json.dumps({"keys": [key]}))
        server = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
                status, answer = server._answer(self.headers["Authorization"], form)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            def log_message(self, *_):
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/token"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def token(self):
        now = int(time.time())
        claims = {"sub": self.client, "aud": self.audience, "iat": now, "exp": now + self.lifetime}
        parts = ({"alg": "RS256", "kid": "only"}, claims)
        signed = ".".join(_encoded(json.dumps(part).encode()) for part in parts)
        signature = self._openssl("dgst", "-sha256", "-sign", self._key, input=signed.encode())
        return f"{signed}.{_encoded(signature)}"

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, authorization, form):
        login = base64.b64encode(f"{self.client}:{self.secret}".encode()).decode()
        if (authorization, form["grant_type"]) != (f"Basic {login}", ["client_credentials"]):
            return 401, {"error": "invalid_client"}
        self.issued += form.get("scope", [None])
        return 200, {"access_token": self.token(), "expires_in": self.lifetime}

    @staticmethod
    def _openssl(*arguments, **options):
        command = [tool("openssl"), *arguments]
        return subprocess.run(command, check=True, capture_output=True, **options).stdout
