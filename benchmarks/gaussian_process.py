"""Time and peak memory of one fit at the size of the published sky archive: 72,000 x 106, four targets."""

import resource
import time

import numpy as np

from plumelens.models.gaussian_process import GaussianProcess
from plumelens.training.config import SkyConfig
from plumelens.views import Views

ROWS, HELD_OUT, FEATURES, NOISE = 72_000, 2_000, 106, 0.05

random = np.random.default_rng(0)
causes = random.normal(size=(ROWS + HELD_OUT, 5))
features = np.tanh(causes @ random.normal(0, 0.3, (5, FEATURES))) + random.normal(0, 0.005, (len(causes), FEATURES))
truth = np.sin(causes[:, :4]) + 0.2 * causes[:, :4] * causes[:, 4:] + random.normal(0, NOISE, (len(causes), 4))
views, settings = Views.single(np.arange(len(causes)), features), SkyConfig().gp

started_s = time.monotonic()
process = GaussianProcess.fit(views[:ROWS], truth, settings.tuning_rows, settings.inducing_points, seed=0)
fit_s = time.monotonic() - started_s
error = np.sqrt(np.mean((process.predict(views[ROWS:])[0] - truth[ROWS:]) ** 2))
peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"{fit_s:.0f} s, {peak_gb:.2f} GB; held-out RMS error {error / NOISE:.2f} times the noise in the labels")
