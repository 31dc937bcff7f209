"""A full disk, Ctrl-C or a kill: a finished model is kept, and nothing partial looks whole."""

import errno
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from builders import wait_until

from plumelens import flare
from plumelens.reports import publish

PLUMELENS = [sys.executable, "-m", "plumelens"]
QUICK = {"model": "conditions", "config": {"folds": 2}}


def fail_with(error):
    def fail(*_):
        raise error

    return fail


def test_a_full_disk_names_the_file_and_keeps_the_earlier_result(tmp_path):
    (out := tmp_path / "labels.csv").write_text("earlier")
    done = subprocess.run(
        [*PLUMELENS, "flare", "label", "pipe-flares", "--out", out],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.splitlines()[-1].startswith(f"Error: {out}: ")) == (1, True)
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "earlier")


def test_a_model_that_its_disk_cannot_take_is_saved_elsewhere(tmp_path, monkeypatch):
    (tmp_path / "spare").mkdir()
    write_table, full = publish.write_table, fail_with(OSError(errno.ENOSPC, "No space left on device"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spare"))
    monkeypatch.setattr(publish, "write_table", lambda *own: (write_table if "spare" in own[1].parts else full)(*own))
    with pytest.raises(OSError, match="No space") as failure:
        flare.train("pipe-flares", tmp_path / "model", **QUICK)
    assert [path.name for path in tmp_path.iterdir()] == ["spare"]
    assert (
        flare.predict(re.search(r"saved in (.*) instead", str(failure.value))[1], "pipe-flares")["ce_pct"].count()
        == 111
    )


def test_ctrl_c_during_the_report_keeps_the_model(tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "report_pictures", fail_with(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        flare.train("pipe-flares", tmp_path / "model", **QUICK)
    assert flare.predict(tmp_path / "model", "pipe-flares")["ce_pct"].count() == 111


def test_a_kill_halfway_through_overwriting_leaves_the_new_model(conditions_model, tmp_path, monkeypatch):
    folder, replace = shutil.copytree(conditions_model.folder, tmp_path / "model"), Path.replace
    with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
        patch.setattr(Path, "replace", lambda *own: sys.exit() if own[1] == folder / "model.json" else replace(*own))
        flare.train("pipe-flares", folder, overwrite=True, **QUICK)
    assert flare.predict(folder, "pipe-flares")["ce_pct"].count() == 111
    assert pd.read_csv(folder / "held_out.csv")["fold"].max() == 1


def test_ctrl_c_leaves_no_traceback_and_no_folder(tmp_path):
    process = subprocess.Popen(
        [*PLUMELENS, "soot", "simulate", "--frames", "9999", "--size-px", "200", "--out", tmp_path / "plume"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_until(lambda: any(tmp_path.glob(".*/frames/*")), process)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])
