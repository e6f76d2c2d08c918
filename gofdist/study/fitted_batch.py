"""Pools and fits a run of replicates in compiled code, exactly as `check` does one data set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.battery.engine import Batch
from gofdist.checks.statistics.common.sample import Pooled, matrix_at
from gofdist.conventions import LOGIT
from gofdist.errors import InputError
from gofdist.model import newton
from gofdist.model.basis import orthonormal, project_out
from gofdist.model.fit import Fit, with_link
from gofdist.numerics.compiled import kernel
from gofdist.numerics.instructions import borrowed
from gofdist.numerics.logistic import expit
from gofdist.numerics.sorting import stable_order
from gofdist.numerics.vectors import copy_into, take_into
from gofdist.study.generate import Draw

# The design loses a column, or a variable varies within a pattern. Such a replicate takes the
# general route, through `prepare`.
IRREGULAR = -1
_COEFFICIENT_ACCURACY = 1e-4  # the last Newton step, where no test needs ties: about 1e-9 is left
_CLEARLY_INDEPENDENT = 1e-7  # a column nearer the others' span is left to `prepare` to judge


@kernel
def _pattern_order(keys: Floats, first: int, size: int, begins: Ints) -> Ints:
    """Return the `size` rows from `first`, sorted by the keys, which are keys x rows.

    `begins` is set to 1 at each place of that order where a pattern begins.
    """
    order, ranked = np.empty(size, np.int64), np.empty(size)
    for i in range(size):
        order[i], begins[i] = first + i, i == 0
    for key in range(len(keys)):  # each key sorts only the runs that earlier keys leave tied
        start, tied = 0, False
        while start < size:
            stop = start + 1
            while stop < size and not begins[stop]:
                stop += 1
            if stop - start > 1:
                run, values = order[start:stop], ranked[start:stop]
                take_into(values, keys[key], run)
                within, latest, marks = stable_order(values), np.nan, begins[start:stop]
                for i in range(len(run)):
                    place = np.uint64(within[i])
                    value = values[place]
                    marks[i], tied, latest = value != latest, tied | (value == latest), value
                    within[i] = run[place]
                for i in range(len(run)):
                    run[i] = within[i]
            start = stop
        if not tied:
            break
    return order


@kernel
def _pool(
    events: Floats,
    trials: Floats,
    design: Floats,
    extra: Floats,
    keys: Floats,
    pooled: Pooled,
    statuses: Ints,
) -> None:
    """Sum each replicate's rows into patterns, and write those into `pooled`.

    `design` is rows x columns; `extra`, the variables to carry along, and `keys` have a column for
    each row. Rows without trials are dropped. If a variable varies in a pattern, it is IRREGULAR.
    """
    size, width = len(events) // len(statuses), design.shape[1]
    begins, firsts = np.empty(size, np.int64), np.empty(size, np.int64)
    sums = np.empty((2, size))
    for index in range(len(statuses)):
        count = 0
        if statuses[index] == status.OK:
            order, is_open = _pattern_order(keys, index * size, size, begins), False
            for i in range(size):
                row, is_open = np.uint64(order[i]), is_open and not begins[i]
                if trials[row] > 0 and is_open:
                    sums[0, count - 1] += events[row]
                    sums[1, count - 1] += trials[row]
                    for j in range(len(extra)):
                        if extra[j, row] != extra[j, firsts[count - 1]]:
                            statuses[index] = IRREGULAR
                elif trials[row] > 0:
                    at = np.uint64(count)
                    firsts[at], sums[0, at], sums[1, at] = row, events[row], trials[row]
                    count, is_open = count + 1, True
        pooled.starts[index + 1] = pooled.starts[index] + count
        rows = matrix_at(pooled.values, pooled.starts, index, 2 + width + len(extra))
        copy_into(rows[0], sums[0])
        copy_into(rows[1], sums[1])
        for j in range(width):
            for i in range(count):
                rows[2 + j, i] = design[np.uint64(firsts[i]), j]
        for j in range(len(extra)):
            take_into(rows[2 + width + j], extra[j], firsts)


def _as_drawn(
    events: Floats, trials: Floats, design: Floats, extra: Floats, pooled: Pooled
) -> None:
    """Write each replicate's rows into `pooled`, as `_pool` would if none were alike."""
    count = len(pooled.starts) - 1
    matrices = pooled.values.reshape(count, -1, len(events) // count)
    pooled.starts[:] = np.arange(count + 1) * matrices.shape[2]
    for row, values in enumerate([events, trials, *design.T, *extra]):
        matrices[:, row] = values.reshape(count, -1)


@kernel
def _fit(
    pooled: Pooled,
    offset_row: int,
    all_eta: Floats,
    true_eta: Floats,
    statuses: Ints,
    is_rough: bool,
) -> None:
    """Fit each replicate, writing its log odds into `all_eta`, or a failure into `statuses`.

    `offset_row` is the offset's row in a replicate's matrix, or 0 without one. Unless `true_eta`
    is empty, it is filled from the last row. `is_rough` says that only coefficients are wanted.
    """
    starts, width = pooled.starts, pooled.n_columns
    values, all_eta = borrowed(pooled.values), borrowed(all_eta)
    for index in range(len(statuses)):
        if statuses[index] != status.OK:
            continue
        rows = matrix_at(values, starts, index, 2 + width + pooled.n_variables)
        eta = all_eta[starts[index] : starts[index + 1]]
        for i in range(len(eta)):
            eta[i] = 0.0
        if len(true_eta):
            for i in range(len(eta)):
                true_eta[starts[index] + i] = rows[-1, i]
        if is_rough and not offset_row:  # most designs need no better basis than their own
            if newton.climb(rows[2 : 2 + width], rows[0], rows[1], eta, _COEFFICIENT_ACCURACY):
                continue
            for i in range(len(eta)):
                eta[i] = 0.0
        basis = orthonormal(rows[2 : 2 + width], rows[1], _CLEARLY_INDEPENDENT, 0.0)
        if len(basis) < width:
            statuses[index] = IRREGULAR
            continue
        if offset_row:
            copy_into(eta, rows[offset_row])
            project_out(basis, eta, rows[1])
        outcome = newton.maximise(basis, rows[0], rows[1], eta, newton.FULL_ACCURACY)
        if outcome == newton.SEPARATED:
            statuses[index] = status.SEPARATED
        elif outcome != newton.CONVERGED:
            statuses[index] = status.NOT_CONVERGED


def _change_link(link: str, pooled: Pooled, offset_row: int, eta: Floats, statuses: Ints) -> None:
    """Fit each replicate again under `link`, and put the fit's tangents in place of its design."""
    starts, design = pooled.starts, slice(2, 2 + pooled.n_columns)
    for index in np.flatnonzero(statuses == status.OK).tolist():
        rows = matrix_at(pooled.values, starts, index, design.stop + pooled.n_variables)
        log_odds = eta[starts[index] : starts[index + 1]]
        by_logit = Fit(
            columns=rows[design],
            events=rows[0],
            trials=rows[1],
            eta=log_odds,
            probabilities=expit(log_odds),
            complements=expit(-log_odds),
            separated=False,
            offset=rows[offset_row] if offset_row else None,
        )
        try:
            fit = with_link(by_logit, link)
        except InputError:
            statuses[index] = status.NOT_CONVERGED
        else:
            log_odds[:], rows[design] = fit.eta, fit.tangents


def fitted_batch(
    drawn: Draw,
    design: Floats,
    offset: Floats | None,
    keys: Sequence[Any] | None,
    variables: Sequence[Floats],
    seeds: Ints,
    link: str,
) -> Batch:
    """Pool and fit the replicates of `drawn`, of which there is one for each seed.

    `design` is rows x columns. `keys` tell patterns apart, and `variables` are those that the tests
    asked for; each has a value for every row. With no `keys`, every row stays a pattern.
    """
    total, count, width = len(drawn.events), len(seeds), design.shape[1]
    has_truth, offset_row = drawn.true_eta is not None, 0
    if offset is not None:
        offset_row = 2 + width + len(variables)
        variables = [*variables, offset]
    if drawn.true_eta is not None:
        variables = [*variables, np.clip(drawn.true_eta, -700, 700)]
    extra = np.array(variables, dtype=np.float64).reshape(-1, total)
    key_rows = np.array(keys or [], dtype=np.float64).reshape(-1, total)
    statuses = np.full(count, status.OK)
    for numbers in (*(design.T if keys is None else [design]), drawn.events, *extra, *key_rows):
        statuses[~np.isfinite(numbers).reshape(count, -1).all(axis=1)] = status.ERROR
    values, starts = np.empty(total * (2 + width + len(extra))), np.zeros(count + 1, np.int64)
    pooled = Pooled(values, starts, n_columns=width, n_variables=len(extra))
    if keys is None:
        _as_drawn(drawn.events, drawn.trials, design, extra, pooled)
    else:
        _pool(drawn.events, drawn.trials, design, extra, key_rows, pooled, statuses)
    eta, true_eta = np.empty(total), np.empty(total if has_truth else 0)
    _fit(pooled, offset_row, eta, true_eta, statuses, keys is None)
    if link != LOGIT:
        _change_link(link, pooled, offset_row, eta, statuses)
    return Batch(
        pooled, eta, statuses, rank=width, seeds=seeds, true_eta=true_eta if has_truth else None
    )
