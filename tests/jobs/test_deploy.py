"""The script that starts a cluster by hand."""

import json
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from runtime_support import AWKWARD, ENVIRONMENT, process, wait_until
from stored_jobs import write_job

from support import ROOT, gofdist_command


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_cluster_started_by_hand_runs_a_job_over_tls_and_for_nobody_else(tmp_path):
    folder, job = tmp_path / AWKWARD, write_job(tmp_path, "network")
    script = ["bash", ROOT / "deploy" / "tls-cluster.sh", folder]
    environment = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"}
    quietly = {"env": environment, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run([*script, "keys"], check=True, **quietly)
    assert stat.S_IMODE((folder / "key.pem").stat().st_mode) == 0o600
    with (
        process(*script, "scheduler", "127.0.0.1", **quietly),
        process(*script, "worker", "127.0.0.1", "--nthreads", 1, "--no-nanny", **quietly),
    ):
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and "tls://" in file.read_text())
        keyless = gofdist_command("run", job, "--scheduler", file, cwd=tmp_path)
        assert (keyless.returncode, "Traceback" in keyless.stderr) == (2, False)
        words = [*script, "run", job, "--json"]
        printed = subprocess.check_output(words, cwd=tmp_path, env=environment, timeout=200)
    assert round(json.loads(printed)["pvalue"], 4) == 0.1965
