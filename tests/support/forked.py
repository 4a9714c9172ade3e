"""Commands as real processes that are forked from a warm one, for tests that need dozens.

Their sweeps play in that process, as lone runs do, because Ray takes seconds to start and has tests of its own.
"""

import itertools
import multiprocessing
import multiprocessing.forkserver
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

from command_line import Output

import oms
from oms_sweeps.cli import main
from oms_sweeps.execution import launch, outbox, pools, tuning  # noqa: F401
from oms_tracking.store.client import Store

_env = oms.environments.recall()
oms.run(_env, oms.models.windows(_env), oms.agents.OMS(), horizon=10)


class Command:
    def __init__(self, *words, user="ann", cwd=".", env=None, machine=None, signal_at=None):
        """`signal_at` is (n, signal): the process sends that to itself after its n-th write to the store."""
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__, "mlflow.store.tracking.sqlalchemy_store"])
        with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parent)):
            multiprocessing.forkserver.ensure_running()
        self.logs = tempfile.TemporaryDirectory()
        for name in ("1", "2"):
            Path(self.logs.name, name).touch()
        environment = os.environ | {"LOGNAME": user} | (env or {})
        given = list(map(str, words)), os.path.abspath(cwd), environment, machine, signal_at, self.logs.name
        self.process = context.Process(target=_command, args=given)
        self.process.start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.join()

    @property
    def output(self):
        return Output(self.process.exitcode, *(Path(self.logs.name, name).read_text() for name in ("1", "2")))

    def finish(self, expect=0):
        self.process.join(120)
        assert expect is None or self.output.code == expect, self.output
        assert self.output.code is not None, self.output
        return self.output


def run(*words, expect=0, **options):
    with Command(*words, **options) as command:
        return command.finish(expect)


def _command(words, cwd, environment, machine, signal_at, logs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:] = [*filter(None, [environment.get("PYTHONPATH")]), *filter(os.path.isabs, sys.path)]
    for stream in (1, 2):
        os.dup2(os.open(f"{logs}/{stream}", os.O_WRONLY), stream)
    launch.RayPool = lambda settings: pools.InProcess()
    if machine:
        mock.patch("socket.gethostname", return_value=machine).start()
    if signal_at:
        outbox._BATCH_RUNS, writes = 2, itertools.count(1)
        for name in ("create_run", "put", "log", "add_runs"):
            setattr(Store, name, _signalling(getattr(Store, name), writes, *signal_at))
    try:
        code = main(words)
    except Exception:
        sys.excepthook(*sys.exc_info())
        code = 70
    sys.exit(code)


def _signalling(write, writes, at, number):
    def write_and_signal(*given):
        result = write(*given)
        if next(writes) == at:
            os.kill(os.getpid(), number)
        return result

    return write_and_signal
