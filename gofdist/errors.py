"""The errors that gofdist raises, each with the exit status of the command."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class GofdistError(Exception):
    """The base of every error that gofdist raises on purpose."""

    exit_status = 1


class InputError(GofdistError, ValueError):
    """The data, model, option or job cannot be used. The message names the cause and the cure."""

    exit_status = 2


class RunFailed(GofdistError, RuntimeError):
    """The work could not be finished. Results already in a store are kept."""


class RunStopped(GofdistError):
    """The run was interrupted. With a store, the same call resumes it."""

    exit_status = 75


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A question that suggests the nearest of `known`, after a space; or "" if none is near."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    given = str(name).lower()[:200]
    near = difflib.get_close_matches(given, by_lower, n=1, cutoff=0.85)
    if not near:  # a looser likeness counts only with the same start, or the same letters
        loose = difflib.get_close_matches(given, by_lower, n=5, cutoff=0.65)
        near = [word for word in loose if word[:2] == given[:2] or set(word) == set(given)]
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = list(known)
    hint = did_you_mean(name, names)
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listed or '(none)'}.")


@contextmanager
def prefixed(words: str) -> Iterator[None]:
    """Put `words` before the message of any InputError, to say where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{words} {error}") from error
