"""A real Slurm of three nodes, each a network namespace, on a bad night."""

import json
import os
import subprocess
import tempfile
import time

import pytest
from runtime_support import AWKWARD, needs_slurm, wait_until
from stored_jobs import timeless, write_job

import gofdist

from support import COMMAND, ROOT

# Workers load this. Each task waits for a file once some are done, so that the first allocation
# makes progress and cannot finish the job, on a machine of any speed. Until then a bundle does one
# task: if it did them all, too few bundles might be left to keep both workers busy.
GATE = """
import pathlib, socket, time
from gofdist.runtime import worker

folder, run_bundle = pathlib.Path({folder!r}), worker.run_bundle

def gated(version, name, tasks, seconds):
    while (folder / "shut").exists() and not (folder / "open").exists():
        (folder / f"busy-{{socket.gethostname()}}").touch()
        time.sleep(0.1)
    (folder / "shut").touch()
    return run_bundle(version, name, tasks if (folder / "open").exists() else tasks[:1], seconds)

def dask_setup(_):
    worker.run_bundle = gated
"""
# A job fills a node, so the driver and its two workers are each on their own.
PROFILE = """
system = "slurm"
interface = "eth0"
directives = ["--exclusive"]
driver = {{ walltime = "2min", margin = "85s", memory = "1GB" }}
[workers]
jobs = 2
memory = "1GB"
prologue = 'export DASK_DISTRIBUTED__WORKER__PRELOAD={folder}/gate.py'
"""


@pytest.fixture
def slurm():
    with tempfile.TemporaryDirectory(prefix="nodes") as folder:
        os.chmod(folder, 0o755)  # as munge demands
        settings = os.environ | {"SLURM_LOCAL_DIR": folder, "SLURM_LOCAL_NODES": "3"}

        def script(*words):
            words = [ROOT / ".ci" / "slurm", *map(str, words)]
            return subprocess.check_output(words, env=settings, text=True, timeout=200)

        script("start")
        try:
            yield script
        finally:
            script("stop")


@needs_slurm
@pytest.mark.parametrize("name", ["network", "study"])
def test_a_job_outlives_a_cut_a_crash_and_a_handover_and_gives_the_local_bits(
    tmp_path, slurm, name
):
    job, store, profile = write_job(tmp_path, name), tmp_path / AWKWARD, tmp_path / "profile.toml"
    local = gofdist.run(job, store=tmp_path / "local")
    (tmp_path / "gate.py").write_text(GATE.format(folder=str(tmp_path)))
    profile.write_text(PROFILE.format(folder=tmp_path))
    slurm("run", *COMMAND, "submit", job, "--cluster", profile, "--store", store)
    job.unlink()

    def status():
        return json.loads(slurm("run", *COMMAND, "status", store, "--json"))

    wait_until(lambda: len(list(tmp_path.glob("busy-*"))) == 2, 60)
    cut, crashed = sorted(path.name[-1] for path in tmp_path.glob("busy-*"))
    (first,) = set("123") - {cut, crashed}
    slurm("run", "scontrol", "update", f"nodename=node{first}", "state=drain", "reason=test")
    slurm("cut", cut)
    slurm("crash", crashed)
    slurm("run", "scontrol", "update", f"nodename=node{crashed}", "state=down", "reason=test")
    wait_until(lambda: status()["workers_lost"])  # the cut lasts until the crash has been noticed
    slurm("heal", cut)
    assert status()["state"] == "running"

    log = store / "_gofdist/batch/driver.log"
    wait_until(lambda: log.read_text().count("starting with") == 2)
    slurm("run", "scontrol", "update", f"nodename=node{first}", "state=resume")
    (tmp_path / "open").touch()
    wait_until(lambda: time.sleep(0.5) or not slurm("run", "squeue", "--noheader"))
    final = status()
    assert (final["state"], final["batch_job"], final["handovers"]) == ("done", None, 1)
    assert final["workers_lost"] >= 1 and final["tasks_retried"] >= 1 and final["core_hours"] > 0
    assert f"on node{first}: starting" in log.read_text()
    assert f"on node{cut}: starting" in log.read_text()
    assert timeless(final["result"]) == timeless(local)
    for chunk in (tmp_path / "local").glob("[!_]*/c.*"):
        assert (store / chunk.parent.name / chunk.name).read_bytes() == chunk.read_bytes()
