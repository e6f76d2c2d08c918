"""A picture for each finding: the data, the model before its step, and the model after it."""

from dataclasses import replace

import numpy as np

from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.pictures import Canvas, axis_values, picture
from gofdist.checks.overall.result import Finding, Picture


def pictures(trial: Trial, findings: list[Finding], seed: int) -> list[Picture]:
    """The steps are made again, since a result keeps no fits. `trial` is the user's model."""
    drawn: dict[int, Picture] = {}
    for step in dict.fromkeys(finding.step for finding in findings):
        canvas, mended = Canvas.of(trial.probed, seed), []
        for place, finding in enumerate(findings):
            if finding.step != step:
                continue
            if (mend := finding.mend) is None or not (mend.change or mend.options or mend.rows):
                drawn[place] = picture(canvas, finding)
            else:
                mended.append(trial.after(mend))
                drawn[place] = _with_mend(canvas, finding, trial, mended[-1])
        trial = mended[0] if mended else trial
    return [drawn[place] for place in range(len(findings))]


def _with_mend(canvas: Canvas, finding: Finding, before: Trial, after: Trial) -> Picture:
    assert finding.mend is not None
    null, size = canvas.null, before.patterns.n_patterns
    risks, places = np.full((2, size), np.nan)
    risks[slice(None) if after.kept is None else after.kept] = after.risks
    drawn = picture(canvas, finding, risks[null.rows])
    if not finding.mend.rows:
        return drawn
    places[null.rows] = axis_values(null, finding)
    origin = before.origin
    records = tuple(
        (float(places[origin.patterns[row]]), float(origin.events[row] / origin.trials[row]))
        for row in finding.mend.rows
    )
    return replace(drawn, records=records)
