"""Random cross-tables, written out as people type them and as programs print them.

Each writer takes the counts and a generator of random numbers, and returns text.
"""

import numpy as np

ROW_LABELS = [
    ["drug", "placebo", "surgery", "diet", "rest"],
    ["Drug A", "Drug B", "Usual care", "Low dose", "No drug"],
    ["Group 1", "Group 2", "Group 3", "Group 4", "Group 5"],
]
COLUMN_LABELS = [
    ["better", "same", "worse", "dead", "lost"],
    ["lung", "liver", "bone", "brain", "skin"],
    ["c1", "c2", "c3", "c4", "c5"],
]
TOTAL_LABELS = ["Total", "Sum", "All", "N", "Patients", "Mice", "Everyone", "Gesamt", ""]


def random_counts(rng, mean):
    """With no empty row or column, and with cells of unequal means."""
    while True:
        shape = rng.choice([2, 2, 3, 4, 5], 2)
        counts = rng.poisson(mean * np.outer(*(rng.gamma(3, 1 / 3, size) for size in shape)))
        if counts.sum(axis=0).all() and counts.sum(axis=1).all():
            return counts


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def labels_of(counts, rng, coded=False):
    rows, columns = pick(rng, ROW_LABELS), pick(rng, COLUMN_LABELS)
    if coded and rng.random() < 0.3:
        rows = ["0", "10", "20", "40", "80"]
    if coded and rng.random() < 0.3:
        columns = ["0", "1", "2", "3", "4"]
    return rows[: len(counts)], columns[: counts.shape[1]]


def with_totals(counts):
    counts = np.column_stack([counts, counts.sum(axis=1)])
    return np.vstack([counts, counts.sum(axis=0)])


def statistics(counts):
    """Each for the table with its totals."""
    full = with_totals(counts)
    expected = np.outer(full[:, -1], full[-1]) / full[-1, -1]
    return {
        "expected": expected,
        "chi2": (full - expected) ** 2 / expected,
        "row": 100 * full / full[:, -1:],
        "column": 100 * full / full[-1:],
        "cell": 100 * full / full[-1, -1],
    }


def some(rng, names):
    return [name for name in names if rng.random() < 0.5]


def as_text(grid, rng):
    style = pick(rng, [",", "\t", ";", "markdown", "aligned"])
    if style == "markdown":
        lines = ["| " + " | ".join(row) + " |" for row in grid]
        return "\n".join([lines[0], "|---" * len(grid[0]) + "|", *lines[1:]])
    if style == "aligned":
        return "\n".join(f"{row[0]:<14}" + "".join(f"{c:>14}" for c in row[1:]) for row in grid)
    return "\n".join(map(style.join, grid))


def typed(cells, rows, columns, rng, turn=False):
    grid = [[label, *map(str, row)] for label, row in zip(rows, cells, strict=True)]
    grid = [["Group", *columns], *grid]
    return as_text(list(zip(*grid, strict=True)) if turn else grid, rng)


def bare(counts, rng):
    return "\n".join(map(pick(rng, [" ", ",", "\t"]).join, counts.astype(str).tolist()))


def labelled(counts, rng):
    return typed(counts, *labels_of(counts, rng), rng)


def totals(counts, rng):
    labels = list(labels_of(counts, rng))
    is_first, word = rng.random() < 0.5, pick(rng, TOTAL_LABELS)
    for axis in pick(rng, [[0], [1], [0, 1]]):
        at = 0 if is_first else counts.shape[axis]
        counts = np.insert(counts, at, counts.sum(axis=axis), axis)
        labels[axis].insert(at, word)
    return typed(counts, *labels, rng) if rng.random() < 0.8 else bare(counts, rng)


def percents(counts, rng):
    """Beside each count or in a block, in brackets or not, as columns or as rows."""
    rows, columns = labels_of(counts, rng)
    height, width = (size + (rng.random() < 0.3) for size in counts.shape)
    rows, columns = [*rows, "Total"][:height], [*columns, "Total"][:width]
    full = with_totals(counts)[:height, :width].astype(str).astype(object)
    shares = statistics(counts)[pick(rng, ["row", "column", "cell"])][:height, :width]
    form = pick(rng, ["{}", "{}", "{}%", "({})", "({}%)"])
    digits = pick(rng, [0, 0, 1, 2])
    shares = np.array([[form.format(f"{x:.{digits}f}") for x in row] for row in shares], object)
    if "(" in form and rng.random() < 0.7:
        return typed(full + " " + shares, rows, columns, rng)
    name = pick(rng, ["%", "{} %", "Percent", "{}_pct", "", "share"])
    cells = np.hstack([full, shares])
    columns = [*columns, *map(name.format, columns)]
    order = np.arange(2 * width)
    if rng.random() < 0.8:
        order = order.reshape(2, -1).T.ravel()
    if rng.random() < 0.1:
        return bare(cells[:, order], rng)
    return typed(cells[:, order], rows, [columns[at] for at in order], rng, rng.random() < 0.4)


def two_headers(counts, rng):
    rows, columns = labels_of(counts, rng, coded=False)
    width = counts.shape[1] + (rng.random() < 0.5)
    shares = statistics(counts)[pick(rng, ["row", "column", "cell"])]
    digits = pick(rng, [0, 1])
    grid = [
        ["", *(cell for name in [*columns, "Total"][:width] for cell in (name, ""))],
        [pick(rng, ["", "Group"]), *pick(rng, [["n", "%"], ["N", "%"], ["No.", "(%)"]]) * width],
    ]
    for label, row, share in zip(rows, with_totals(counts), shares, strict=False):
        pairs = [(str(row[at]), f"{share[at]:.{digits}f}") for at in range(width)]
        grid.append([label, *(cell for pair in pairs for cell in pair)])
    return as_text(grid, rng)


def stata(counts, rng):
    rows, columns = labels_of(counts, rng, coded=True)
    shown, figures = some(rng, ["expected", "chi2", "row", "column", "cell"]), statistics(counts)
    rule = "-" * 11 + "+" + "-" * 11 * len(columns) + "+" + "-" * 10

    def line(label, cells):
        return f"{label:>10} |" + "".join(f"{c:>10} " for c in cells[:-1]) + f"|{cells[-1]:>10} "

    lines = [". tabulate group outcome, chi2 exact"]
    if shown:
        key = [f"| {name + ' percentage':^19} |" for name in shown]
        lines += ["+---------+", "| Key     |", "|---------|", "| frequency |", *key, "+-------+"]
    lines += ["           |        outcome", line("group", [*columns, "Total"]), rule]
    for at, (label, row) in enumerate(zip([*rows, "Total"], with_totals(counts), strict=True)):
        lines.append(line(label, [f"{count:,}" for count in row]))
        for name in shown:
            digits = 1 if name in ("expected", "chi2") else 2
            lines.append(line("", [f"{x:,.{digits}f}" for x in figures[name][at]]))
        if at == len(rows) - 1 or (shown and at < len(rows)):
            lines.append(rule)
    lines += ["", "   Pearson chi2(1) =   1.7104   Pr = 0.191", "    Fisher's exact =    0.272"]
    return "\n".join(lines)


def sas(counts, rng):
    rows, columns = labels_of(counts, rng, coded=True)
    names = {"expected": "Expected", "cell": "Percent", "row": "Row Pct", "column": "Col Pct"}
    shown = pick(rng, [["cell", "row", "column"], some(rng, names)])
    figures, full = statistics(counts), with_totals(counts)
    bar, dash, cross = pick(rng, ["|-+", "\u201aƒ\u02c6"])
    rule = dash * 11 + cross + (dash * 8 + cross) * len(columns)

    def line(label, cells, bar=bar):
        return (
            f"{label:<11}{bar}" + "".join(f"{c:>7} {bar}" for c in cells[:-1]) + f"{cells[-1]:>7}"
        )

    def below(name, at):
        cells = [f"{x:.5g}" if name == "expected" else f"{x:.2f}" for x in figures[name][at]]
        return cells if name == "cell" else [*cells[:-1], ""]

    key = ["Frequency", *map(names.get, shown)]
    lines = ["The SAS System     10:30 Monday, May 4, 2020   1", "The FREQ Procedure"]
    lines += ["Table of group by outcome", "group     outcome"]
    lines += [*(f"{name:<11}{bar}" for name in key[:-1]), line(key[-1], [*columns, "Total"]), rule]
    for at, label in enumerate(rows):
        lines += [line(label, full[at]), *(line("", below(name, at)) for name in shown), rule]
    lines.append(line("Total", full[-1], " "))
    if "cell" in shown:
        lines.append(line("", below("cell", -1), " "))
    lines += ["Statistics for Table of group by outcome", "Statistic     DF    Value     Prob"]
    lines += ["Chi-Square     1    1.7104   0.1909", "Sample Size = 29"]
    return "\n".join("        " + text for text in lines)


def spss(counts, rng):
    rows, columns = labels_of(counts, rng, coded=True)
    names = {"expected": "Expected Count", "row": "% within group", "cell": "% of Total"}
    shown, figures, mark = some(rng, names), statistics(counts), pick(rng, ".,")
    stub = ["", "", ""] if shown else ["", ""]
    grid = [[*stub, "outcome", *[""] * (len(columns) - 1), "Total"], [*stub, *columns, ""]]
    for at, row in enumerate(with_totals(counts)):
        first = ["Total", ""] if at == len(rows) else ["" if at else "group", rows[at]]
        grid.append([*first, *(["Count"] if shown else []), *map(str, row)])
        for name in shown:
            cells = [f"{x:.1f}{'%' * (name != 'expected')}" for x in figures[name][at]]
            grid.append(["", "", names[name], *(cell.replace(".", mark) for cell in cells)])
    above = [["group * outcome Crosstabulation"], *([] if shown else [["Count"]])]
    below = []
    if rng.random() < 0.5:
        summary = ["group * outcome", "29", "100.0%", "0", "0.0%", "29", "100.0%"]
        above = [["Case Processing Summary"], ["", *["N", "Percent"] * 3], summary, *above]
        below = [["Chi-Square Tests"], ["", "Value", "df"], ["Likelihood Ratio", "1.728", "1"]]
    style = pick(rng, ["tabs", "tabs", "bars", "aligned"])
    write = {
        "tabs": "\t".join,
        "bars": lambda row: "|" + "|".join(row) + "|" if len(row) > 1 else row[0],
        "aligned": lambda row: "".join(f"{cell:<17}" for cell in row),
    }[style]
    return "\n".join(map(write, [*above, *grid, *below]))


GENUINE = [bare, labelled]
PRINTED = [two_headers, stata, sas, spss]
DOUBTFUL = [totals, percents]
