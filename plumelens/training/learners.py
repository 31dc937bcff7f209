"""Cross-fitting: every view is predicted by a regressor that never saw its group."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plumelens.arrays import Array
from plumelens.errors import InputError
from plumelens.models.gaussian_process import GaussianProcess, GaussianProcesses
from plumelens.models.model import Regressor
from plumelens.progress import in_parallel, progress
from plumelens.training.config import TrainingConfig
from plumelens.training.study import Study

LogMetrics = Callable[[dict[str, Any], int], None]


@dataclass
class CrossFit:
    regressor: Regressor  # the one to keep
    mean: Array  # this and the variance: held out, (views, targets), latent
    variance: Array
    curves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)  # training and held-out errors


def cross_fit_gp(study: Study, truth: Array, config: TrainingConfig, log: LogMetrics) -> CrossFit:
    """Kernels are tuned anew in each fold. The regressor that is kept is fitted to all rows."""
    views, fold, channels = study.views, study.fold, study.views.channels()
    mean, variance = np.empty((2, len(views), truth.shape[1]))
    fitted_errors: dict[int, list[Array]] = {index: [] for index in range(fold.max() + 1)}
    final: dict[str, GaussianProcess] = {}

    def fit(task: tuple[str, int | None]) -> None:
        channel, held_out_fold = task
        held_out = fold[views.row[channels[channel]]] == held_out_fold
        training, testing = views[channels[channel][~held_out]], channels[channel][held_out]
        process = GaussianProcess.fit(
            training, truth, config.gp.tuning_rows, config.gp.inducing_points, config.seed, study.components
        )
        if held_out_fold is None:
            final[channel] = process
            return
        mean[testing], variance[testing] = process.predict(views[testing])
        sample = training[:: 1 + len(training) // config.gp.tuning_rows]
        fitted_errors[held_out_fold].append(process.predict(sample)[0] - truth[sample.row])

    in_parallel(fit, [(channel, index) for channel in channels for index in [None, *fitted_errors]], "Fitting")
    scale = np.maximum(truth.std(axis=0), 1e-9)
    curve = []
    for index, errors in fitted_errors.items():
        held_out_errors = (mean - truth[views.row])[fold[views.row] == index]
        rms = [float(np.sqrt(np.mean((part / scale) ** 2))) for part in (np.concatenate(errors), held_out_errors)]
        log({"curve": {"training_rms": rms[0], "held_out_rms": rms[1]}}, index)
        curve.append((rms[0], rms[1]))
    return CrossFit(GaussianProcesses({name: final[name] for name in channels}), mean, variance, {"folds": curve})


def cross_fit_cnn(study: Study, truth: Array, config: TrainingConfig, log: LogMetrics) -> CrossFit:
    """The folds' networks together are the ensemble that is kept, so no training goes to waste."""
    from plumelens.models.ensemble import Ensemble
    from plumelens.training.cnn import fit_network

    views, fold, folds = study.views, study.fold, study.fold.max() + 1
    mean, variance = np.empty((2, len(views), truth.shape[1]))
    members: list[Any] = []
    curves: dict[str, list[tuple[float, float]]] = {}
    with progress("Training epochs", folds * config.cnn.members_per_fold * config.cnn.epochs) as advance:

        def on_epoch(training_rms: float, held_out_rms: float) -> None:
            name = f"member_{len(members):02d}"
            if not np.isfinite(training_rms):
                raise InputError("'cnn.learning_rate': training diverged. Set a lower rate in the --config file.")
            curves.setdefault(name, []).append((training_rms, held_out_rms))
            log(
                {"curve": {name: {"training_rms": training_rms, "held_out_rms": held_out_rms}}},
                len(curves[name]),
            )
            advance()

        for index in range(folds):
            for _ in range(config.cnn.members_per_fold):
                seed = int(np.random.SeedSequence([config.seed, len(members)]).generate_state(1)[0])
                members.append(fit_network(study, truth, fold == index, config.cnn, seed, on_epoch))
            testing = fold[views.row] == index
            unseen_by = Ensemble(members[-config.cnn.members_per_fold :])
            mean[testing], variance[testing] = unseen_by.predict(views[testing])
    return CrossFit(Ensemble(members), mean, variance, curves)
