"""Which process is writing a run, so that a run left behind by a hard kill can be recognised."""

import socket
from functools import cache

import psutil


def _name(process: psutil.Process) -> str:
    # Process ids are reused, so add the start time; counted from boot, it survives changes of the clock.
    return f"{socket.gethostname()} {process.pid} {process.create_time() - psutil.boot_time():.0f}"


@cache
def this_process() -> str:
    return _name(psutil.Process())


def is_gone(owner: str) -> bool:
    """False if the process is alive, or on another machine where we cannot tell."""
    host, pid, started = owner.rsplit(" ", 2)
    if host != socket.gethostname():
        return False
    try:
        process = psutil.Process(int(pid))
        return process.status() == psutil.STATUS_ZOMBIE or abs(int(_name(process).split()[-1]) - int(started)) > 1
    except psutil.NoSuchProcess:
        return True
