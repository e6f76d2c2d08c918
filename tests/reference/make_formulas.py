"""Make random formulas from the whole grammar, and record what R's glm finds for each.

    python tests/reference/make_formulas.py [COUNT [SEED [OUTPUT]]]

It needs Rscript. The defaults write formulas.json as the tests have it. Nothing of gofdist is used.
"""

import csv
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent

# The C locale sorts labels as gofdist does. glm's own test of rank follows its convergence
# tolerance, so the aliased columns are found first, by the test that lm uses.
FIT_IN_R = """
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
paths <- commandArgs(trailingOnly = TRUE)
data <- read.csv(paths[1])
for (model in readLines(paths[2])) {
  found <- tryCatch(suppressWarnings({
    rough <- glm(as.formula(model), binomial, data, x = TRUE)
    pivoted <- qr(rough$x)
    x <- rough$x[, pivoted$pivot[seq_len(pivoted$rank)], drop = FALSE]
    fit <- glm.fit(qr.Q(qr(x)), rough$y, offset = rough$offset, family = binomial(),
                   control = list(epsilon = 1e-13, maxit = 50))
    is_regular <- fit$converged && max(abs(fit$linear.predictors)) < 15 &&
      ncol(x) > 0 && qr(rough$x, tol = 1e-4)$rank == qr(rough$x, tol = 1e-11)$rank
    if (is_regular) sprintf("%.8f %d %d", fit$deviance, ncol(x), nrow(x)) else ""
  }), error = function(error) "")
  cat(found, "\\n")
}
"""

COMPARISONS = ["<", "<=", ">", ">="]
DIVISORS = ["7", "-3", "2^2", "7 %% 4", "4/3"]
ROUNDINGS = ["floor", "ceiling", "round", "sign", "as.integer"]
FACTORS = [
    *["a", "a", "a", "b", "b", "flag", "I(flag)", "factor(k)", "as.factor(k)", "factor(a)"],
    *["relevel(factor(k), ref=2)", "relevel(factor(k), '30')", "relevel(as.factor(a), ref='low')"],
    *["relevel(ref=3, factor(a))", "factor(k, levels=c(30, 10, 20))", "factor(x %/% 30 > 1)"],
    *["factor(a, c('low', 'Mid', 'high', 'top'))", "factor(k, labels=c('p', 'q', 'p'))"],
    *["factor(k, seq(10, 30, 10), c('s', 'm', 'l'))", "factor(x %% 3)", "factor(sign(z + 0.005))"],
    *["cut(x, 3)", "cut(z, c(-Inf, 0, Inf))", "cut(x, c(0, 40, 60, 99), c('a', 'b', 'c'))"],
    *["cut(x, c(30, 50, 70))", "cut(x, c(70, 30, 50), right=FALSE)", "cut(x, seq(0, 100, by=50))"],
    *[
        "cut(x, c(30, 50, 70), c('p', 'q'), TRUE)",
        "cut(x, c(30, 50, 70), include.lowest=T, right=F)",
    ],
    *["cut(breaks=c(0, 40, 60, 99), x, labels=c(1, 2, 1))", "factor(cut(z, 2, labels=FALSE))"],
    *["relevel(cut(x, c(-9, 0, 45, 99)), ref=3)", "relevel(cut(x, c(0, 45, 99)), '(45,99]')"],
]
BASES = [
    *[
        "poly({}, 2)",
        "poly({}, degree=3)",
        "poly({}, 2, raw=TRUE)",
        "poly({})",
        "splines::ns({}, 2)",
    ],
    *["ns({}, df=3)", "ns(df=2, {})", "bs({}, 4)", "bs({}, df=3, degree=1)", "bs({}, degree=2)"],
    *["scale({})", "scale({}, scale=FALSE)", "scale({}, FALSE)", "scale({}, 1, 2)"],
    *["cut({}, 4, FALSE)", "ns(x, knots=c(40, 60))", "ns(x, 2, Boundary.knots=c(30, 70))"],
    *["bs(x, knots=50, degree=2)", "bs(x, degree=2, Boundary.knots=c(30, 70))"],
]


class Grammar:
    """Operators are strung together without brackets, so that precedence settles the meaning."""

    def __init__(self, seed):
        generator = random.Random(seed)
        self.pick, self.chance = generator.choice, lambda share: generator.random() < share

    def number(self, depth):
        if depth == 0:
            return self.pick(["z", "w", "z", "w", "x/50", "k/20", "dose", "flag", "2L", "0.5"])
        one, other = self.number(depth - 1), self.number(depth - 1)
        whole = self.pick(["x", "-x", "2*x", "x + k", "x - 3*k", "k/2*x", "x^2", "x/2"])
        return self.pick(
            [
                f"{one} {self.pick('+-*')} {other}",
                f"{one} {self.pick('+-*')} ({other})",
                f"{one} / {self.pick(['2', '-2', '(1 + w^2)', 'k * 10', '2 / 2'])}",
                f"{self.pick(['', '-'])}{self.pick('zw')}{self.pick(['^2', '**2', '^2^1', '^3'])}",
                f"{self.pick(['2^', '2^-', '-2^'])}{self.pick('zw')} * {other}",
                f"{whole} {self.pick(['%%', '%/%'])} {self.pick(DIVISORS)}",
                f"{self.pick(['abs', 'sin', 'cos', 'tanh', 'plogis'])}({one})",
                f"{self.pick(ROUNDINGS)}(2*{self.pick('zw')})",
                f"{self.pick(['log', 'log2', 'log10', 'log1p', 'sqrt'])}(x + {self.pick('zw')})",
                f"{self.pick(['pmin', 'pmax'])}({one}, {other})",
                f"ifelse({self.condition(depth - 1)}, {one}, {other})",
                f"({self.condition(depth - 1)}) * {one}",
                f"as.numeric(({self.condition(0)}) > 0)",
                self.pick(["exp(z/2)", "qlogis(x/100)", "-(x > 50)", "ifelse(flag, dose, 0)"]),
            ]
        )

    def condition(self, depth):
        if depth == 0:
            return self.pick(
                [
                    f"x {self.pick(COMPARISONS)} {self.pick([40, 50, 60])}",
                    f"{self.pick(['z', 'w', '-z', 'z*w', 'dose'])} {self.pick(COMPARISONS)} 0.5",
                    f"{self.pick(['k', '2*k', 'x %% 3 * 10'])} {self.pick(['==', '!='])} 20",
                    self.pick(["a == 'Mid'", 'a != "low"', "b == 'u'", "flag == TRUE", "!flag"]),
                    self.pick(["k %in% c(10, 30)", "a %in% c('low', 'Mid')", "x %in% 30:55"]),
                    self.pick(["b %in% 'v'", "x %% 4 %in% c(0, 1)", "dose %in% 0:1"]),
                ]
            )
        one, other = self.condition(depth - 1), self.condition(depth - 1)
        return self.pick(
            [
                f"{one} {self.pick('&|')} {other}",
                f"!{one} {self.pick('&|')} {other}",
                f"!({one} {self.pick('&|')} {other})",
                f"({one}) {self.pick(['==', '!=', '>'])} ({other})",
                f"ifelse({one}, {other}, {self.pick(['TRUE', 'FALSE', 'z > 0', '0'])})",
            ]
        )

    def variable(self):
        if self.chance(0.3):
            return self.pick(["x", "z", "z", "w", "w", "k", "`z`", "dose"])
        if self.chance(0.45):
            return self.pick(FACTORS[:8] if self.chance(0.5) else FACTORS)
        return self.pick(
            [
                f"I({self.number(self.pick([1, 1, 2]))})",
                f"I({self.condition(self.pick([0, 0, 1, 2]))})",
                self.pick(["(x > 50)", "(a != 'low')", "(z > 0 | w > 0)", "(!flag)", "log(x)"]),
                self.pick(BASES).format(self.pick(["x", "z", "dose", "log(x)", "z + w"])),
            ]
        )

    def terms(self, variables, depth):
        if depth == 0 or self.chance(0.2):
            variables.append(variables.pop(0))  # in turn, so that few terms cancel
            variable = variables[-1] if self.chance(0.8) else self.pick(variables)
            return f"({variable})" if self.chance(0.05) else variable
        one, other = self.terms(variables, depth - 1), self.terms(variables, depth - 1)
        operator = self.pick([" + ", " + ", " + ", " - ", ":", ":", " * ", "/", " %in% "])
        text = one + operator + other
        if self.chance(0.15):
            text += self.pick([" - 1", " + 0", " + 1", " - 0", " + -1", f" - ({other} - 1)"])
        elif self.chance(0.08):
            text = f"({self.pick(['0', '1', '-1'])} + {text})"
        if self.chance(0.08):
            return f"({text} + {variables[0]} + {variables[1]}){self.pick(['^2', '**2', '^3'])}"
        return f"({text})" if self.chance(0.35) else text

    def formula(self):
        variables = [self.variable() for _ in range(self.pick([3, 3, 4, 5]))]
        terms = self.terms(variables, self.pick([1, 2, 2, 3]))
        if self.chance(0.03):
            terms = self.pick([f". + {terms}", f". - x - k + {terms}", f"{terms} + . - a"])
        if self.chance(0.08):
            terms += f" + offset({self.pick(['z/4', '-w/3', 'log(x/50)', 'flag', 'x > 50'])})"
        response = self.pick(["y"] * 12 + ["1 - y", "cbind(y, 1 - y)", "factor(y)", "y == 0"])
        return f"{response} ~ {terms}"


def write_data(path):
    """The cases of formulas.csv, with truth values, and with gaps in numbers and in labels."""
    generator = random.Random(0)
    with open(HERE.parent / "cases" / "formulas.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        row["flag"] = generator.choice(["TRUE", "FALSE"])
        row["b"] = generator.choice(["u", "v"] * 15 + ["NA"])
        row["dose"] = generator.choice([0, 0.5, 1, 1.5, 2, 3] * 5 + ["NA"])
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def fit_in_r(data, models):
    """A record for each model that R can fit, without separation and with a rank beyond doubt."""
    with tempfile.TemporaryDirectory() as folder:
        script, listed = Path(folder, "fit.R"), Path(folder, "models.txt")
        script.write_text(FIT_IN_R)
        listed.write_text("\n".join(models) + "\n")
        printed = subprocess.check_output(["Rscript", script, data, listed], text=True)
    for model, line in zip(models, printed.splitlines(), strict=True):
        if line.strip():
            deviance, rank, n_subjects = map(json.loads, line.split())
            yield {"model": model, "deviance": deviance, "rank": rank, "n_subjects": n_subjects}


def main(count=700, seed=1, output=HERE / "formulas.json"):
    grammar, data = Grammar(int(seed)), HERE / "formulas_data.csv"
    write_data(data)
    models = list(dict.fromkeys(grammar.formula() for _ in range(int(count))))
    lines = [json.dumps(record) for record in fit_in_r(data, models)]
    Path(output).write_text("[\n" + ",\n".join(lines) + "\n]\n")
    print(f"R fitted {len(lines)} of {len(models)} formulas.")


if __name__ == "__main__":
    main(*sys.argv[1:])
