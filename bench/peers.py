"""What users would mount instead. Both are tuned for speed, and trust their caches for an hour."""
import base64
import contextlib
import getpass
import http.client
import json
import os
import secrets
import time
from pathlib import Path

from systems import SERVER, FuseMachine, Machine, Shape, System, free_port, is_listening
from testbed import Testbed

TRUST_SECONDS = 3600
WRITE_BACK_SECONDS = 0.2
# The cipher is the fastest of OpenSSH on a processor with AES instructions. rclone opens many connections at once.
SSHD_CONFIG = """\
ListenAddress 127.0.0.1:{port}
HostKey "{keys}/host"
AuthorizedKeysFile "{keys}/user.pub"
AuthenticationMethods publickey
StrictModes no
PidFile none
Ciphers aes128-gcm@openssh.com
MaxStartups 100
Subsystem sftp internal-sftp
"""
SSH_CONFIG = """\
Port {port}
IdentityFile "{keys}/user"
IdentitiesOnly yes
BatchMode yes
UserKnownHostsFile "{keys}/known_hosts"
StrictHostKeyChecking accept-new
"""
RCLONE_CONFIG = """\
[server]
type = sftp
host = 127.0.0.1
port = {port}
user = {user}
key_file = {keys}/user
shell_type = none
disable_hashcheck = true
"""
# sshd does not start without it, and only its service makes it.
PRIVILEGE_SEPARATION_FOLDER = Path("/run/sshd")


class SftpServer(System):
    """Serves one folder to the holder of a key that ends with the test bed."""

    def __init__(self, testbed: Testbed, machine_class: type["SftpMachine"]) -> None:
        super().__init__(testbed)
        self.machine_class, self.port = machine_class, free_port()
        self.export, self.keys = testbed.folder("export"), testbed.folder("keys")
        for owner in "host", "user":
            testbed.run("ssh-keygen", "-t", "ed25519", "-N", "", "-f", self.keys / owner)
        PRIVILEGE_SEPARATION_FOLDER.mkdir(exist_ok=True)
        testbed.start(SERVER, "/usr/sbin/sshd", "-D", "-e", "-f", self.configure(SERVER, SSHD_CONFIG, self.port),
                      ready=lambda: is_listening(self.port))

    def configure(self, name: str, template: str, port: int) -> Path:
        path = self.testbed.root / f"{name}.conf"
        path.write_text(template.format(port=port, keys=self.keys, user=getpass.getuser()))
        return path

    def machine(self, name: str, shape: Shape) -> Machine:
        return self.machine_class(self, name, shape)


class SftpMachine(FuseMachine):
    def __init__(self, server: SftpServer, name: str, shape: Shape) -> None:
        super().__init__(server.testbed, name, server.port, shape)
        self.server = server
        self.mount()

    def sync(self) -> None:
        self.testbed.run("sync", "--file-system", self.server.export)


class Sshfs(SftpMachine):
    def mount(self) -> None:
        tuning = ["kernel_cache", "dcache_max_size=1000000",
                  *(f"{cache}_timeout={TRUST_SECONDS}" for cache in ("dcache", "entry", "attr", "negative"))]
        self.start_daemon("sshfs", "-f", "-F", self.server.configure(self.name, SSH_CONFIG, self.link.port),
                          "-o", ",".join(tuning), f"127.0.0.1:{self.server.export}", self.path)


class Rclone(SftpMachine):
    def mount(self) -> None:
        self.control_port, self.password = free_port(), secrets.token_hex()
        flags = {"config": self.server.configure(self.name, RCLONE_CONFIG, self.link.port),
                 "cache-dir": self.testbed.folder(f"{self.name}-cache"), "vfs-cache-mode": "full",
                 "vfs-fast-fingerprint": "true", "vfs-write-back": f"{WRITE_BACK_SECONDS}s", "transfers": 16,
                 "dir-cache-time": f"{TRUST_SECONDS}s", "attr-timeout": f"{TRUST_SECONDS}s",
                 "rc": "true", "rc-addr": f"127.0.0.1:{self.control_port}", "rc-user": "bench"}
        self.start_daemon("rclone", "mount", f"server:{self.server.export}", self.path,
                          *(f"--{flag}={value}" for flag, value in flags.items()),
                          env=os.environ | {"RCLONE_RC_PASS": self.password})

    def uploads_left(self) -> int:
        login = base64.b64encode(f"bench:{self.password}".encode()).decode()
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.control_port)) as connection:
            connection.request("POST", "/vfs/stats", headers={"Authorization": f"Basic {login}"})
            cache = json.load(connection.getresponse())["diskCache"]
        return int(cache["uploadsQueued"] + cache["uploadsInProgress"])

    def sync(self) -> None:
        # The last file is queued only after its close() has returned, and cannot leave before this delay is over.
        time.sleep(WRITE_BACK_SECONDS)
        while self.uploads_left():
            time.sleep(0.02)
        super().sync()
