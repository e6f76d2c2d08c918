"""Job files and cluster profiles, as any editor saves them."""

import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from gofdist.data import limits
from gofdist.data.files.decoding import as_utf8, read_bytes
from gofdist.errors import InputError

# "C:\new\trial.csv" is valid TOML, but holds a line feed and a tab in place of its backslashes.
_WINDOWS_PATH = re.compile(r'^([ \t]*[\w-]+[ \t]*=[ \t]*)"([^"\n]*\\[^"\n]*)"', re.MULTILINE)
_PATH_START = re.compile(r"[A-Za-z]:\\|\.\.?\\")
_PATH_KEYS = ("data", "store")
# Patterns in a line that cannot be read. The first that occurs gives the advice.
_CURES = {
    "[\u2018\u2019\u201c\u201d\u201e]": 'Replace the curly quotes with straight ones (").',
    "[\xa0\u2009\u200b\u202f]": "The line holds a non-breaking or invisible space: type it again.",
    r"\\": "Put text with backslashes in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point and no thousands separator.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


def read_toml(path: str | Path) -> dict[str, Any]:
    """Read a TOML file in any usual encoding, keeping the backslashes of Windows paths."""
    content, guessed = as_utf8(read_bytes(path, limits.TOML_BYTES), str(path))
    if guessed:
        logging.getLogger("gofdist").warning(
            "%s is not UTF-8, so it was read as Windows-1252.", path
        )
    text = _WINDOWS_PATH.sub(_keep_backslashes, content.decode())
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None


def _keep_backslashes(match: re.Match[str]) -> str:
    key, value = match.groups()
    is_path = _PATH_START.match(value) or key.strip(" \t=") in _PATH_KEYS
    already_escaped = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", value)
    if not is_path or already_escaped:
        return match[0]
    return key + '"' + value.replace("\\", "\\\\") + '"'


def _advice(text: str, error: Exception) -> str:
    """Quote the line at fault, with the cure if the mistake is a usual one."""
    place = re.search(r"at line (\d+)", str(error))
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]).strip(" ")
    cure = next((f" {cure}" for mistake, cure in _CURES.items() if re.search(mistake, line)), "")
    return f" The line is {line[:120]!r}.{cure}" if line else ""
