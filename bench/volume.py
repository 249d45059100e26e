"""A BlueFS server and its clients, with default settings, driven through the command line."""
import os

from systems import SERVER, FuseMachine, Shape, System, free_port, is_listening
from testbed import BUILD, Testbed

BLUEFS = BUILD / "bluefs"


class Volume(System):
    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        self.folder, self.port = testbed.root / SERVER, free_port()
        testbed.start(SERVER, BLUEFS, "server", "run", self.folder, "--listen", f"127.0.0.1:{self.port}",
                      ready=lambda: is_listening(self.port))

    def machine(self, name: str, shape: Shape = Shape()) -> "Client":
        return Client(self, name, shape)


class Client(FuseMachine):
    """It has joined and is mounted, and attaches sticks only when asked. client("offline") runs a command."""

    def __init__(self, volume: Volume, name: str, shape: Shape) -> None:
        super().__init__(volume.testbed, name, volume.port, shape)
        self.environment = os.environ | {"BLUEFS_HOME": str(self.testbed.root / f"{name}-home")}
        invitation = self("server", "invite", volume.folder, "--address", f"127.0.0.1:{self.link.port}")
        self("join", invitation, "--name", name)
        self.mount()

    def __call__(self, *words: object) -> str:
        return self.testbed.run(BLUEFS, *words, env=self.environment)

    def mount(self) -> None:
        self.start_daemon(BLUEFS, "mount", self.path, "--foreground", "--no-hotplug", env=self.environment)

    def stop_daemon(self) -> None:
        self("unmount")

    def sync(self) -> None:
        self("sync", "--timeout", int(self.testbed.seconds))
