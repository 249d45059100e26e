"""A client's path to a port on loopback, with a round-trip time and a bandwidth that all its connections share."""
import contextlib
import queue
import socket
import threading
import time
from dataclasses import dataclass

READ_SIZE = 256 << 10
PACKET_SIZE = 1500
# How far a sender may run ahead of the wire, as into a router's buffer.
BUFFER_SECONDS = 0.02

Packets = queue.SimpleQueue[tuple[float, bytes]]


@dataclass
class Direction:
    busy_until: float = 0.0
    carried: int = 0


def sleep_until(moment: float) -> None:
    if (seconds := moment - time.monotonic()) > 0:
        time.sleep(seconds)


class Link:
    def __init__(self, target_port: int) -> None:
        self.target = ("127.0.0.1", target_port)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self.listener.getsockname()[1]
        self.delay = self.bytes_per_second = 0.0
        self.up, self.down = Direction(), Direction()
        self.lock = threading.Lock()
        threading.Thread(target=self.accept, daemon=True).start()

    def close(self) -> None:
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def shape(self, round_trip_ms: float, mbit: float) -> None:
        """A bandwidth of 0 is no limit."""
        self.delay, self.bytes_per_second = round_trip_ms / 2000, mbit * 1e6 / 8

    def carried(self) -> int:
        return self.up.carried + self.down.carried

    def accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.serve, args=(self.listener.accept()[0],), daemon=True).start()

    def serve(self, near: socket.socket) -> None:
        with near, contextlib.suppress(OSError), socket.create_connection(self.target) as far:
            threads = []
            for source, sink, direction in (near, far, self.up), (far, near, self.down):
                packets = Packets()
                threads += [threading.Thread(target=self.take, args=(source, packets, direction), daemon=True),
                            threading.Thread(target=self.deliver, args=(packets, sink), daemon=True)]
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()

    def take(self, source: socket.socket, packets: Packets, direction: Direction) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(PACKET_SIZE if self.bytes_per_second else READ_SIZE):
                with self.lock:
                    duration = len(data) / self.bytes_per_second if self.bytes_per_second else 0
                    sent = direction.busy_until = max(direction.busy_until, time.monotonic()) + duration
                    direction.carried += len(data)
                packets.put((sent + self.delay, data))
                sleep_until(sent - BUFFER_SECONDS)
        packets.put((0, b""))

    def deliver(self, packets: Packets, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for due, data in iter(packets.get, (0, b"")):
                sleep_until(due)
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
