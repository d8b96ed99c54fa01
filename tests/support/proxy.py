"""A small HTTP CONNECT proxy on loopback, which tunnels to one loopback address only."""

import select
import socket
import socketserver
import threading
from base64 import b64encode
from contextlib import suppress


class ConnectProxy(socketserver.ThreadingTCPServer):
    """Use it in a `with` block. Its port is held from the start, and is down until `start`."""

    daemon_threads = True

    def __init__(self, target, credentials=None, name=None):
        """Callers must ask for `name`, or else for `target`, with any USER:PASSWORD given here."""
        super().__init__(("127.0.0.1", 0), _Tunnel, bind_and_activate=False)
        self.server_bind()
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.target, self.credentials, self.name = target, credentials, name or target
        self.heads = []
        """Each request."""
        self.carried = bytearray()
        """All that went through the tunnels."""
        self._thread = None

    def start(self):
        self.server_activate()
        self._thread = threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        if self._thread:
            self.shutdown()
        self.server_close()


class _Tunnel(socketserver.StreamRequestHandler):
    rbufsize = 0

    def handle(self):
        proxy, head = self.server, b""
        while (line := self.rfile.readline()).strip():
            head += line
        proxy.heads.append(head)
        demanded = b"Basic " + b64encode((proxy.credentials or "").encode())
        if not head.startswith(f"CONNECT {proxy.name} ".encode()):
            self._refuse(403, head)
        elif proxy.credentials and demanded + b"\r\n" not in head:
            self._refuse(407, head)
        else:
            with suppress(OSError), socket.create_connection(proxy.target.split(":")) as far:
                self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
                self._carry({self.connection: far, far: self.connection})

    def _refuse(self, code, head):
        """As some proxies' error pages do, this repeats the request, credentials and all."""
        self.wfile.write(b"HTTP/1.1 %d No\r\nContent-Length: %d\r\n\r\n" % (code, len(head)) + head)

    def _carry(self, other_end):
        while True:
            for end in select.select(list(other_end), [], [])[0]:
                if not (content := end.recv(65536)):
                    return
                self.server.carried += content
                other_end[end].sendall(content)
