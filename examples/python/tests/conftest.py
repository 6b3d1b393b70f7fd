import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
XHAUL = os.environ.get("XHAUL", str(ROOT / "target" / "debug" / "xhaul"))
CAMPUS = str(ROOT / "examples" / "scenarios" / "campus.json")


class Server:
    def __init__(self, *flags, listen="127.0.0.1:0"):
        command = [XHAUL, "serve", "--listen", listen, "--log", "error", *flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().removeprefix("listening on ").strip()

    def run(self, *arguments):
        command = [XHAUL, *arguments, "--server", self.address]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def serve():
    """Starts servers, which are killed when the test ends."""
    servers = []
    yield lambda *flags, **options: servers.append(Server(*flags, **options)) or servers[-1]
    for server in servers:
        server.kill()
