"""A picture for each finding: the data, the model before its step, and the model after it."""

from dataclasses import replace

import numpy as np

from gofdist.checks.diagnosis.dispersion import row_scatter
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.pictures import Canvas, axis_values, picture
from gofdist.checks.overall.probes import DISPERSION
from gofdist.checks.overall.result import Finding, Picture, Series
from gofdist.conventions import Z_95

_MOST_ROWS = 2_000  # that are drawn


def pictures(trial: Trial, findings: list[Finding], seed: int) -> list[Picture]:
    """The steps are made again, since a result keeps no fits. `trial` is the user's model."""
    drawn: dict[int, Picture] = {}
    for step in dict.fromkeys(finding.step for finding in findings):
        canvas = Canvas.of(trial.probed, seed)
        places = [place for place, finding in enumerate(findings) if finding.step == step]
        afters = [_after(trial, findings[place]) for place in places]
        for place, after in zip(places, afters, strict=True):
            drawn[place] = _picture(canvas, findings[place], trial, after)
        trial = afters[0] or trial
    return [drawn[place] for place in range(len(findings))]


def _after(trial: Trial, finding: Finding) -> Trial | None:
    mend = finding.mend
    return trial.after(mend) if mend and (mend.change or mend.options or mend.rows) else None


def _picture(canvas: Canvas, finding: Finding, before: Trial, after: Trial | None) -> Picture:
    if finding.kind == DISPERSION:
        return _of_rows(before, finding)
    if after is None or finding.mend is None:
        return picture(canvas, finding)
    null, rows = canvas.null, list(finding.mend.rows[: len(finding.records)])
    risks, places = np.full((2, before.patterns.n_patterns), np.nan)
    risks[slice(None) if after.kept is None else after.kept] = after.risks
    if not rows:
        return picture(canvas, finding, risks[null.rows])
    if len(finding.covariates) == 1:
        along = finding
        places[null.rows] = axis_values(null, finding.covariates[0])
    else:
        along, places = replace(finding, covariates=()), before.risks
    origin = before.origin
    points = zip(places[origin.patterns[rows]], (origin.events / origin.trials)[rows], strict=True)
    records = tuple((float(x), float(y)) for x, y in points)
    return replace(picture(canvas, along, risks[null.rows]), finding=finding, records=records)


def _of_rows(trial: Trial, finding: Finding) -> Picture:
    """Each row of counts, with its binomial limits and those under the dispersion."""
    origin = trial.origin
    risks = trial.risks[origin.patterns]
    rows = np.lexsort([origin.trials, risks])[:: 1 + len(risks) // _MOST_ROWS]
    risks, trials = risks[rows], origin.trials[rows]
    scatter, df = row_scatter(trial)
    reach = np.outer([-Z_95, Z_95], np.sqrt(risks * (1 - risks) / trials))
    low, high = np.clip(risks + reach, 0, 1)
    series = Series(
        label="",
        x=np.arange(1.0, len(rows) + 1),
        observed=origin.events[rows] / trials,
        fitted=risks,
        low=low,
        high=high,
        mended=np.clip(risks + reach * np.sqrt(scatter / max(df, 1)), 0, 1),
    )
    return Picture(finding, "Rows, by rising fitted risk", None, [series])
