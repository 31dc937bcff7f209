"""Logging to MLflow. A tracking store that fails costs the log, never the model."""

import logging
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

_SQLITE = "sqlite:///"
_ENVIRONMENT_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own patience with a server that is down runs to several minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys as paths, in the characters that MLflow allows."""
    for key, value in tree.items():
        name = prefix + re.sub(r"[^\w-]+", "_", key).strip("_")
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{name}/")
        else:
            yield name, value


class Tracker:
    """One run, on the server named by MLFLOW_TRACKING_URI or else in `folder`/mlflow.db."""

    def __init__(self, folder: Path) -> None:
        self._uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{(folder / 'mlflow.db').absolute().as_posix()}"
        self.run_id: str | None = None  # None once logging has failed

    @property
    def uri(self) -> str:
        """Without any password, so that it can be shown."""
        return re.sub(r"(?<=://)[^/@]*@", "", self._uri)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # databases, HTTP and artifact stores all fail in their own ways
            self.run_id = None
            reason = re.sub(r"(?<=://)[^/@\s]*@", "", str(error).partition("\n")[0])[:200]
            log.warning("MLflow at %s failed (%s). The model is saved all the same, but not logged.", self.uri, reason)

    @contextmanager
    def run(self, experiment: str, name: str, settings: Mapping[str, Any], tags: Mapping[str, str]) -> Iterator[None]:
        with self._guarded():
            self._start(experiment, name, settings, tags)
        status = "FAILED"
        try:
            yield
            status = "FINISHED"
        finally:
            if self.run_id:
                with self._guarded():
                    self._client.set_terminated(self.run_id, status)

    def _start(self, experiment: str, name: str, settings: Mapping[str, Any], tags: Mapping[str, str]) -> None:
        for variable, value in _ENVIRONMENT_DEFAULTS.items():
            os.environ.setdefault(variable, value)
        from mlflow import MlflowClient
        from mlflow.entities import Param

        artifacts = None
        if self._uri.startswith(_SQLITE):
            artifacts = (Path(self._uri.removeprefix(_SQLITE)).absolute().parent / "mlartifacts").as_uri()
        self._client = MlflowClient(self._uri)
        known = self._client.get_experiment_by_name(experiment)
        experiment_id = known.experiment_id if known else self._client.create_experiment(experiment, artifacts)
        self.run_id = self._client.create_run(experiment_id, tags=dict(tags), run_name=name).info.run_id
        self._client.log_batch(
            self.run_id, params=[Param(key, str(value)) for key, value in dict(_flatten(settings)).items()]
        )

    def log_metrics(self, metrics: Mapping[str, Any], step: int = 0) -> None:
        """The numbers in a nested mapping."""
        if self.run_id:
            from mlflow.entities import Metric

            now_ms = int(time.time() * 1000)
            numbers = {key: float(value) for key, value in _flatten(metrics) if isinstance(value, int | float)}
            with self._guarded():
                self._client.log_batch(
                    self.run_id, [Metric(key, value, now_ms, step) for key, value in numbers.items()]
                )

    def log_files(self, files: Iterable[Path], folder_name: str) -> None:
        for path in files:
            if self.run_id:
                with self._guarded():
                    self._client.log_artifact(self.run_id, str(path), folder_name)
