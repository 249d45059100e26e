"""A client's path to a port on loopback, which counts bytes and can be cut or stalled."""
import contextlib
import math
import socket
import threading

BUFFER_SIZE = 1 << 18


def hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class Relay:
    def __init__(self, target_port):
        self.target = ("127.0.0.1", target_port)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.lock = threading.Lock()
        self.connections = set()
        self.carried = {"up": 0, "down": 0}
        self.is_cut = False
        self.limit = math.inf
        self.flowing = threading.Event()
        self.flowing.set()
        self.holding = threading.Event()
        threading.Thread(target=self.accept, daemon=True).start()

    def close(self):
        self.cut()
        self.flowing.set()
        hang_up(self.listener)
        self.listener.close()

    def cut(self):
        """Breaks every connection, and each new one."""
        with self.lock:
            self.is_cut = True
            for connection in self.connections:
                hang_up(connection)

    def cut_after(self, size):
        """Cuts once it has carried so many more bytes up."""
        self.limit = self.carried["up"] + size

    def stall(self):
        """Carries nothing, and tells nobody. The event "holding" is set once it holds back something of the client."""
        self.holding.clear()
        self.flowing.clear()

    def heal(self):
        self.limit = math.inf
        self.is_cut = False
        self.flowing.set()

    def traffic(self, action):
        """The bytes (up, down) that are carried while action runs."""
        before = dict(self.carried)
        action()
        return self.carried["up"] - before["up"], self.carried["down"] - before["down"]

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.serve, args=(self.listener.accept()[0],), daemon=True).start()

    def serve(self, near):
        with near, contextlib.suppress(OSError), socket.create_connection(self.target) as far:
            with self.lock:
                if self.is_cut:
                    return
                self.connections |= {near, far}
            replies = threading.Thread(target=self.carry, args=(far, near, "down"), daemon=True)
            replies.start()
            self.carry(near, far, "up")
            replies.join()
            with self.lock:
                self.connections -= {near, far}

    def carry(self, source, sink, direction):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(BUFFER_SIZE):
                if direction == "up" and not self.flowing.is_set():
                    self.holding.set()
                self.flowing.wait()
                with self.lock:
                    self.carried[direction] += len(data)
                self.pass_on(data, sink)
                if self.carried["up"] >= self.limit:
                    self.cut()
        hang_up(source)
        hang_up(sink)

    def pass_on(self, data, sink):
        sink.sendall(data)
