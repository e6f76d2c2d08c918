"""The example data and job files that ship with the package."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from gofdist.errors import InputError
from gofdist.validate import one_of

if TYPE_CHECKING:
    from pandas import DataFrame

FOLDER = Path(__file__).parents[1] / "examples"
PREFIX = "example:"
# A wheel holds the job files beside the data; a checkout has them at its top.
JOB_FOLDERS = (FOLDER / "jobs", Path(__file__).parents[3] / "jobs")


def example_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.csv"))


def example_path(name: object) -> Path:
    stem = name.removesuffix(".csv") if isinstance(name, str) else name
    return FOLDER / f"{one_of('example', stem, example_names())}.csv"


def files_behind(data: object) -> tuple[str, ...]:
    """Give the absolute path that data are read from, or "-", in a tuple. A frame has none."""
    if not isinstance(data, str | os.PathLike):
        return ()
    name = os.fsdecode(data)
    if name.startswith(PREFIX):
        return (str(FOLDER / f"{name.removeprefix(PREFIX).removesuffix('.csv')}.csv"),)
    return (name if name == "-" else os.path.abspath(os.path.expanduser(name)),)


def load_dataset(name: str) -> "DataFrame":
    """One of the example data sets, as a pandas frame.

    `gofdist examples` writes them all to a folder, with their sources in CREDITS.md.

    >>> load_dataset("tolazamide").shape
    (12, 5)
    """
    import pandas as pd

    return pd.read_csv(example_path(name))


def write_examples(folder: Path) -> tuple[list[str], list[str]]:
    """Copy the data and job files. Returns the names written, and those of files in the way."""
    jobs = next((place for place in JOB_FOLDERS if place.is_dir()), FOLDER)
    sources = [*FOLDER.glob("*.csv"), FOLDER / "CREDITS.md", *jobs.glob("*.toml")]
    written, differing = [], []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sorted(sources, key=lambda path: path.name):
            target, content = folder / source.name, source.read_bytes()
            try:
                with open(target, "xb") as file:
                    file.write(content)
                written.append(source.name)
            except FileExistsError:
                if not target.is_file() or target.read_bytes() != content:
                    differing.append(source.name)
    except OSError as error:
        raise InputError(f"Cannot write the examples to {folder}: {error.strerror}.") from None
    return written, differing
