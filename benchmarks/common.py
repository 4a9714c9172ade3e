"""What the benchmarks share: the peers' environment, measured subprocesses, and the table of ratios."""

import json
import os
import platform
import subprocess
import sys
import time
import venv
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
RELEASE = "97f5699"
OMS = [str(Path(sys.executable).with_name("oms"))]
STATISTICAL_RL = ["statisticalRL-learners==2.2507", "statisticalRL-environments==2.2507"]
# Not getrusage, whose peak a child process inherits from its parent.
_PEAK = "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024)"


class Measured(NamedTuple):
    seconds: float
    output: str

    @property
    def megabytes(self) -> float:
        return float(self.output.split()[-1])


def peer_python(name: str, packages: Sequence[str]) -> Path:
    """An environment of its own, made on first use, since a peer's pins conflict with ours."""
    folder = HERE.parent / f".venv-{name}"
    if not (folder / "installed").exists():
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *packages], check=True)
        (folder / "installed").touch()
    return folder / "bin/python"


def extract_release(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True, check=True)
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)


def statistical_rl(**request: Any) -> dict[str, Any]:
    return ask_peer("statisticalrl", STATISTICAL_RL, request)


def ask_peer(name: str, packages: Sequence[str], request: dict[str, Any]) -> dict[str, Any]:
    command = [peer_python(name, packages), HERE / f"peer_{name}.py"]
    done = subprocess.run(command, input=json.dumps(request), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def timed(command: Sequence[Any], cwd: Any = None) -> Measured:
    began = time.perf_counter()
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return Measured(time.perf_counter() - began, done.stdout)


def python(code: str, cwd: Any = None) -> Measured:
    """Run code in a new process, and note its peak memory."""
    return timed([sys.executable, "-c", f"{code}\n{_PEAK}"], cwd)


def oms_command(*arguments: str, cwd: Any) -> Measured:
    return python(f"from oms_sweeps.cli import main\nassert main({list(arguments)!r}) == 0", cwd)


def header() -> None:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Measure | Ratio | From |\n|---|--:|---|", flush=True)


def row(measure: str, ratio: float, source: str) -> None:
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}"
    print(f"| {measure} | {shown} | {source} |", flush=True)
