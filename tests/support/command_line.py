"""Running `oms` as a real process, and reading a store with nothing but MLflow's client."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from typing import NamedTuple

import psutil
from mlflow import MlflowClient

OMS = str(Path(sys.executable).with_name("oms"))
EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = ("horizon=2000", "tracking.report=false", "tracking.points=8")


class Output(NamedTuple):
    code: int
    out: str
    err: str


class Process:
    """Remembers its descendants, so that a test can see whether any outlive it, and end them if they do."""

    def __init__(self, *command, cwd=None, env=None):
        self.logs = tempfile.TemporaryDirectory()
        self.paths = [Path(self.logs.name, name) for name in ("out", "err")]
        with self.paths[0].open("w") as out, self.paths[1].open("w") as err:
            environment = os.environ | (env or {})
            self.process = psutil.Popen([*map(str, command)], cwd=cwd, env=environment, stdout=out, stderr=err)
        self.family = set()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for member in [*self.descendants(), self.process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        self.process.wait()

    @property
    def output(self):
        return Output(self.process.poll(), *(path.read_text() for path in self.paths))

    def descendants(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.family |= set(self.process.children(recursive=True))
        return [member for member in self.family if is_alive(member)]

    def until(self, condition, seconds=180):
        """Wait for something to happen while the process runs."""

        def has_happened():
            has_ended, _ = self.process.poll() is not None, self.descendants()
            result = condition()
            assert result or not has_ended, self.output
            return result

        return wait_for(has_happened, seconds)

    def finish(self, expect=0, seconds=240):
        self.until(lambda: self.process.poll() is not None, seconds)
        assert self.output.code == expect, self.output
        return self.output


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.2)
    return result


def run_oms(*arguments, expect=0, **options):
    with Process(OMS, *arguments, **options) as process:
        return process.finish(expect)


def client_of(store="oms-results"):
    return MlflowClient(store if "://" in str(store) else f"sqlite:///{Path(store).resolve()}/mlflow.db")


def runs_in(store="oms-results", kind="run", status=None):
    if "://" not in str(store) and not Path(store, "mlflow.db").exists():
        return []
    client = client_of(store)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    runs = client.search_runs(experiments, f"tags.`oms.kind` = '{kind}'", order_by=["attributes.start_time"])
    return [run for run in runs if status in (None, run.info.status)]


def history(run, key, store="oms-results"):
    return sorted((point.step, point.value) for point in client_of(store).get_metric_history(run.info.run_id, key))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def mlflow_server(folder, port, database=None):
    command = ["-m", "mlflow", "server", "--backend-store-uri", database or f"sqlite:///{folder}/server.db"]
    command += ["--artifacts-destination", folder / "served", "--host", "127.0.0.1", "--port", port, "--workers", 1]

    def is_up():
        with contextlib.suppress(OSError):
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/health")

    with Process(sys.executable, *command, cwd=folder, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}) as server:
        server.until(is_up)
        yield server


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False, **options)
