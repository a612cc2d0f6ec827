"""`ecgjax serve` in a process of its own on loopback, and the code that its manual shows."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Self

import psutil

_DOCS = Path(__file__).parents[1] / "docs"
SENDER = _DOCS / "examples/sender.py"


class Service:
    """It keeps its streams and its log in `folder`."""

    def __init__(self, folder: Path, *flags: object, environment: dict[str, str] | None = None) -> None:
        self.store, self.log = folder / "store", folder / "log.txt"
        command = [sys.executable, "-m", "ecgjax", "serve", "--port", 0, "--store", self.store, *flags]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                list(map(str, command)),
                env=os.environ | (environment or {}),
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.url = self._next_line().split()[-1]

    def __enter__(self) -> Self:
        """Wait until the model is compiled."""
        self._next_line()
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.communicate(timeout=60)

    def processes(self) -> list[psutil.Process]:
        """Its own, and those of its workers."""
        own = psutil.Process(self.process.pid)
        return [own, *own.children()]

    def _next_line(self) -> str:
        line = self.process.stdout.readline()
        if not line:
            raise RuntimeError(f"the service ended:\n{self.log.read_text()}")
        return line


def manual_commands() -> str:
    """Give the `curl` commands of the manual's page."""
    (code,) = re.findall("```sh\n(.*?)```", (_DOCS / "serving.md").read_text("utf-8"), re.DOTALL)
    return code


def manual_sender() -> SimpleNamespace:
    """Load the example sender, without its printing."""
    return SimpleNamespace(**runpy.run_path(str(SENDER), {"print": lambda *_, **__: None}))
