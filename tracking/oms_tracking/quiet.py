"""Defaults that keep MLflow from calling out or waiting long. A user's own settings win."""

import os

_OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
_FOR_COMMANDS = {
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",  # we report the store's errors ourselves, without tracebacks
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow would retry for minutes. The sweep keeps results on disk and tries again by itself.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


def silence_mlflow(*, for_a_command: bool = False) -> None:
    for name, value in (_OFFLINE | _FOR_COMMANDS if for_a_command else _OFFLINE).items():
        os.environ.setdefault(name, value)
