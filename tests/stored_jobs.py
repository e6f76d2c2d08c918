"""Small jobs of every kind, and the archive of their stores that every release must resume.

As a script, this adds the stores of the current release: python tests/stored_jobs.py
An archive of a release that has been published is never made again.
"""

import json
import tarfile
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import gofdist
from gofdist.runtime.store.writer import StoreWriter

ARCHIVES = Path(__file__).parent / "stores"

TOLAZAMIDE = """
data = "example:tolazamide"
model = "diseased/animals ~ gender + species + dose"
"""
SELF_ESTEEM = """
data = "example:self_esteem"
model = "low/students ~ gender + gpa + race"
"""
STUDY = """
kind = "study"
replicates = 100
model = "y ~ x"
tests = ["hosmer_lemeshow_c", "stukel_score"]
grid = { n = 40, b2 = [0, 0.5] }
covariates = { x = "uniform(-2, 2)" }
truth = { predictor = "-0.3 + 1.3*x + b2*x**2" }
"""
SOLVE = """
kind = "study"
model = "y ~ treated + x"
replicates = 200
grid = { b = [0.8, 1.2] }
covariates = { treated = "cycle([0, 1])", x = "normal(0, 1)" }
truth = { predictor = "b*treated + x" }
solve = { test = "wald(term='treated')", power = 0.8, n = [30, 600] }
"""
DRAWS = 'method = "sample"\ndraws = 300000'  # enough to need several tasks
# Groups on which the search makes an early cut.
GROUPS = zip(
    [15, 19, 15, 17, 8, 13, 3, 8, 9, 9, 16, 10, 14, 17, 10],
    [51, 42, 43, 47, 26, 30, 25, 19, 33, 38, 52, 23, 53, 43, 34],
    strict=True,
)
GROUPS_CSV = "group,y,n\n" + "".join(f"{at},{y},{n}\n" for at, (y, n) in enumerate(GROUPS))
JOBS = {
    "network": f'kind = "exact"\nmethod = "network"\ntasks = 12{TOLAZAMIDE}',
    "loops": f'kind = "exact"\nmethod = "loops"\ntest = "pearson"\ntasks = 12{SELF_ESTEEM}',
    "bracket": f'kind = "exact"\nmethod = "bracket"{TOLAZAMIDE}',
    "sample": f'kind = "exact"\nmethod = "sample"\ndraws = 4000\ntasks = 4{TOLAZAMIDE}',
    "coefficients": f'kind = "coefficients"\njoint = true{SELF_ESTEEM}',
    "drawn coefficients": f'kind = "coefficients"\n{DRAWS}{SELF_ESTEEM}',
    "residuals": f'kind = "residuals"{SELF_ESTEEM}',
    "drawn residuals": f'kind = "residuals"\n{DRAWS}{SELF_ESTEEM}',
    "check": f'kind = "check"\nconditional = true\n{DRAWS}{TOLAZAMIDE}',
    "study": STUDY,
    "study of rates": f'keep = "rates"{STUDY}',
    "solve": SOLVE,
    "estimates": STUDY.replace('"stukel_score"', "\"wald(term='x')\""),
    "clustered": 'kind = "check"\ndraws = 20000\ndata = "example:multicentre"\n'
    'model = "recovered ~ beds + age"\nclustered_by = "hospital"\nlink_function = "probit"',
    "weighted": f'kind = "exact"\nmethod = "weighted"\ndraws = 4000\ntasks = 4{TOLAZAMIDE}',
    "bootstrap": f'kind = "check"\nbootstrap = true\ndraws = 20000{SELF_ESTEEM}',
    "verdict": 'kind = "check"\ndraws = 40000\ndata = "example:birthwt"\nmodel = "low ~ age + ptl"',
    "validation": 'kind = "check"\nexternal = true\nbootstrap = true\ndata = "example:oring"\n'
    'model = "failure ~ expit(10 - 0.16*temperature)"',
    "fisher": 'kind = "fisher"\nmethod = "network"\ntasks = 6\ndata = "example:table5x5"',
    "early cut": 'kind = "exact"\nmethod = "network"\ntasks = 8\ndata = "groups.csv"\n'
    'model = "y/n ~ 1"\nby = "group"',
    "poisson": 'kind = "exact"\nmethod = "network"\ntasks = 4\nfamily = "poisson"\n'
    'data = "example:rates"\nmodel = "count ~ dose + offset(log(years))"',
}


def write_job(folder, name, text=None):
    path = Path(folder) / f"{name}.toml"
    path.write_text(text := text or JOBS[name])
    if "groups.csv" in text:
        path.with_name("groups.csv").write_text(GROUPS_CSV)
    return path


def timeless(value):
    """A result's JSON without the times, which alone may differ between runs."""
    value = value.to_dict() if hasattr(value, "to_dict") else value
    if isinstance(value, dict):
        return {key: timeless(item) for key, item in value.items() if key != "seconds"}
    return [timeless(item) for item in value] if isinstance(value, list) else value


@contextmanager
def watching(before_adding):
    """Calls a function with the store and a task's number as each result reaches a store."""
    add = StoreWriter.add

    def watched(store, task, values):
        before_adding(store, task)
        add(store, task, values)

    StoreWriter.add = watched
    try:
        yield
    finally:
        StoreWriter.add = add


def run_partly(job, store, tasks):
    """Interrupt a run, as Ctrl-C would, once it has this many tasks."""

    def interrupt(results, task):
        if results.done.sum() >= tasks:
            raise KeyboardInterrupt

    with watching(interrupt), suppress(gofdist.RunStopped):
        gofdist.run(job, store=store)


def make_archive():
    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    ARCHIVES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in JOBS:
            (folder := Path(scratch) / name).mkdir()
            job = write_job(folder, "job", JOBS[name])
            result = gofdist.run(job, store=folder / "finished")
            (folder / "result.json").write_text(json.dumps(timeless(result), indent=1))
            run_partly(job, folder / "half", gofdist.open_run(folder / "finished").tasks_total // 2)
            half = gofdist.open_run(folder / "half")
            print(f"{name}: {half.state} with {half.tasks_done} of {half.tasks_total} tasks")
        with tarfile.open(ARCHIVES / f"{gofdist.__version__}.tar.xz", "w:xz") as archive:
            for name in JOBS:
                archive.add(Path(scratch) / name, name, filter=anonymous)


if __name__ == "__main__":
    make_archive()
