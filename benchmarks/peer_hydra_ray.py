"""The glue that users would otherwise write: hydra-ray-launcher, with each job logging one run to MLflow in one batch.

It runs in an environment of its own. Its jobs compute nothing: they log a copy of one of our runs.
"""

import json
import os
from pathlib import Path

import hydra
from omegaconf import DictConfig


@hydra.main(config_path=None, version_base="1.3")
def main(config: DictConfig) -> None:
    from mlflow import MlflowClient
    from mlflow.entities import Metric, Param, RunTag

    run = json.loads(Path(os.environ["RUN_TO_COPY"]).read_text())
    client = MlflowClient(os.environ["STORE"])
    run_id = client.create_run("1", run_name=f"seed={config.seed}").info.run_id
    params, tags = [Param(*item) for item in run["params"].items()], [RunTag(*item) for item in run["tags"].items()]
    client.log_batch(run_id, [Metric(*point) for point in run["metrics"]], params, tags)
    client.log_artifacts(run_id, run["artifacts"])
    client.set_terminated(run_id)


if __name__ == "__main__":
    main()
