"""Names and text as a Windows user gives them. With a drive letter where the system has one."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.io import savemat

import misolink as ml

LABEL = "\N{GREEK SMALL LETTER ALPHA} \N{CYRILLIC CAPITAL LETTER ZHE}"
SCHEME = f"""
from misolink_schemes import SBF
class Mine(SBF):
    label = "{LABEL}"
"""


def test_absolute_paths_with_spaces_and_a_console_that_is_not_utf_8(tmp_path):
    (folder := tmp_path / f"My Files (v1.2) {LABEL}").mkdir()
    savemat(folder / "site 1.mat", {"R": np.eye(2), "Q": np.diag([2.0, 1])})
    (folder / "my scheme.py").write_text(SCHEME, "utf-8")
    files = [f"{folder / 'site 1.mat'}:{name}" for name in "QR"]
    assert ml.RayleighChannel.from_files(files).covariances()[:, 0, 0].tolist() == [2, 1]
    scenario = (
        f"seed = 1\nframes = 20\nscheme = '{folder / 'my scheme.py'}:Mine'\nsnr_db = SNR\n"
        f"[channel]\nmodel = 'covariance'\nfiles = ['{files[0]}', 'site 1.mat:R']\n"
    )
    study, out = folder / "a study.toml", folder / "run 1.h5"
    study.write_text(scenario.replace("SNR", "0"), "utf-8")
    ml.run_scenario(study, out=out)
    study.write_text(scenario.replace("SNR", "[0, 5]"), "utf-8")
    command = [sys.executable, "-m", "misolink", "run", study, "--out", out, "--extend"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.returncode == 0 and done.stdout.decode().count(LABEL) == 2, done.stderr
    assert len(ml.load(out)) == 2 and not Path(f"{out}.partial").exists()
