"""Sweeps against hydra-ray-launcher and against the store itself; scaling; reports. Takes about twenty minutes."""

import json
import os
import sys
import tempfile
import time
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Any

import common
from common import row

from oms_sweeps.execution import local_ray
from oms_tracking.store.bulk import Curve
from oms_tracking.store.client import Store

SHORT = ("run", "-m", "algorithm=oms,ucb_ms", "horizon=1e4")


def sweep(runs: int, folder: Path) -> common.Measured:
    folder.mkdir()
    return common.oms_command(*SHORT, f"seed=range(0,{runs // 2})", cwd=folder)


def one_run(folder: Path) -> dict[str, Any]:
    """All that one of our runs wrote."""
    store = Store(str(folder / "oms-results"))
    run = next(store.search("tags.`oms.kind` = 'run' AND params.`algorithm.name` = 'oms'", limit=1))
    points = [point for key in run.data.metrics for point in store.client.get_metric_history(run.info.run_id, key)]
    tags = {key: value for key, value in run.data.tags.items() if key != "mlflow.runName"}
    metrics = [(point.key, point.value, point.timestamp, point.step) for point in points]
    return {"metrics": metrics, "params": run.data.params, "tags": tags, "artifacts": run.info.artifact_uri}


def bare_writes(run: dict[str, Any], runs: int, folder: Path) -> float:
    """MLflow's client alone, in a process that is already warm, on a store that already exists."""
    from mlflow.entities import Metric, Param, RunTag

    store = Store(str(folder), create=True)
    client, experiment, began = store.client, store.experiment("bare"), time.perf_counter()
    for _ in range(runs):
        run_id = client.create_run(experiment).info.run_id
        params, tags = [Param(*item) for item in run["params"].items()], [RunTag(*item) for item in run["tags"].items()]
        client.log_batch(run_id, [Metric(*point) for point in run["metrics"]], params, tags)
        client.log_artifacts(run_id, run["artifacts"])
        client.set_terminated(run_id)
    return time.perf_counter() - began


def bulk_writes(run: dict[str, Any], runs: int, folder: Path) -> float:
    """The same with OMS's own bulk insert of curves, which is the least that its writer could take."""
    store = Store(str(folder), create=True)
    points = [(key, list(group)) for key, group in groupby(run["metrics"], key=lambda point: point[0])]
    curves = [Curve(key, [point[1] for point in group], [point[3] for point in group]) for key, group in points]
    files = {path.name: path.read_bytes() for path in Path(run["artifacts"]).iterdir()}
    experiment, began = store.experiment("bulk"), time.perf_counter()
    for _ in range(runs):
        info = store.client.create_run(experiment).info
        store.put(info, files)
        store.log(info.run_id, curves, run["params"], run["tags"], "FINISHED")
    return time.perf_counter() - began


def hydra_ray_launcher(python: Path, run: dict[str, Any], runs: int, folder: Path) -> float:
    store = Store(str(folder), create=True)
    store.experiment("peer")
    (folder / "run.json").write_text(json.dumps(run))
    os.environ |= {"RUN_TO_COPY": str(folder / "run.json"), "STORE": store.location.uri}
    command = [python, common.HERE / "peer_hydra_ray.py", "-m", "hydra/launcher=ray", f"+seed=range(0,{runs})"]
    command += ["hydra.launcher.ray.init.address=local", "+hydra.launcher.ray.init.include_dashboard=false"]
    local_ray.set_defaults(local=True)
    with local_ray.private_home():
        return common.timed(command, folder).seconds


def throughput(root: Path, thousand: common.Measured, peer: Path) -> None:
    run = one_run(root / "1000")
    for way, write in (("MLflow's client", bare_writes), ("our bulk insert", bulk_writes)):
        bare = write(run, 1000, root / write.__name__)
        source = f"{thousand.seconds:.0f} and {bare:.0f} s"
        row(f"Time of 1,000 short runs / only writing them with {way}", thousand.seconds / bare, source)
    theirs = hydra_ray_launcher(peer, run, 1000, root / "peer")
    source = f"{thousand.seconds:.0f} and {theirs:.0f} s; {len(run['metrics'])} points a run"
    row("Speed of 1,000 short runs / hydra-ray-launcher", theirs / thousand.seconds, source)


def scaling(root: Path, thousand: common.Measured) -> None:
    large = sweep(10_000, root / "10000")
    source = f"{large.seconds / 10:.0f} and {thousand.seconds:.0f} ms"
    row("Time per run, 10,000 / 1,000 runs", large.seconds / 10 / thousand.seconds, source)
    source = f"{large.megabytes:.0f} and {thousand.megabytes:.0f} MB"
    row("The driver's peak memory, 10,000 / 1,000 runs", large.megabytes / thousand.megabytes, source)
    few, many = (common.oms_command("report", cwd=root / name).seconds for name in ("1000", "10000"))
    row("Report on 10,000 / 1,000 runs", many / few, f"{many:.1f} and {few:.1f} s")


def cores(root: Path) -> None:
    arguments = ("run", "-m", "horizon=1e10", "seed=range(0,4)", "sweep.fresh=true")
    one, two = (common.oms_command(*arguments, f"ray.workers={workers}", cwd=root).seconds for workers in (1, 2))
    row("Speed of four runs of 10¹⁰ steps, two workers / one", one / two, f"{two:.0f} and {one:.0f} s")


def main(parts: list[str]) -> None:
    packages = ["hydra-ray-launcher", *(f"{name}=={version(name)}" for name in ("ray", "mlflow", "hydra-core"))]
    peer = common.peer_python("hydra-ray", packages) if "throughput" in parts else None
    common.header()
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        sweep(2, root / "warm-up")
        if {"throughput", "scaling"} & set(parts):
            thousand = sweep(1000, root / "1000")
        if peer:
            throughput(root, thousand, peer)
        if "scaling" in parts:
            scaling(root, thousand)
        if "cores" in parts:
            cores(root)


if __name__ == "__main__":
    main(sys.argv[1:] or ["throughput", "scaling", "cores"])
