"""Expressions, calls, formulas and TOML: what they accept, their limits, and seeded fuzzing."""

import pickle
import random

import numpy as np
import pytest

from gofdist import InputError
from gofdist.data import limits
from gofdist.data.files.reader import locate
from gofdist.data.files.toml import read_toml
from gofdist.data.formulas.expression import parse_call, parse_expression
from gofdist.data.prepare import prepare

X = np.array([-1.5, 0.0, 2.0])
DATA = {
    "y": [0, 1, 1, 0],
    "n": [1, 2, 3, 1],
    "x": [1.5, 2, 0, 4],
    "g": list("abba"),
    "a b": [1] * 4,
}
PIECES = [
    *"+-*/:^()(),,~.=<>&|!%[]{}`'\" \n\\#@;",
    *[
        "**",
        "==",
        "%in%",
        "%%",
        "c(",
        "0",
        "1",
        "2",
        "1.5",
        "1e999",
        "9" * 400,
        "\u0663",
        "\xb2",
        "\0",
        "é",
    ],
    *["x", "x", "y", "n", "g", "`a b`", "'a'", "True", "None", "lambda", "not", "_0", "v0"],
    *["log(", "I(", "factor(", "cbind(", "where(", "ref=", "__import__(", "np."],
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-0.3 + 1.3*x + b*x**2", -0.3 + 1.3 * X + 0.5 * X**2),
        ("-x^2 + 2^-1", 0.5 - X**2),
        ("(x > 0)*x + (x <= 0) + (x < 0)", [2, 1, 2]),
        ("x > -1 & x < 1 | !(x < 2)", [0, 1, 1]),
        ("-1 < x < 1", [0, 1, 0]),
        ("ifelse(x > 0, log(x), pmin(x, -1))", [-1.5, -1, np.log(2)]),
        ("logit(expit(x)) + np.abs(x)", X + abs(X)),
        ("sqrt(x) > 1", [np.nan, 0, 1]),
        ("9**9**9 + x", [np.inf] * 3),
    ],
)
def test_expressions(text, expected):
    expression = pickle.loads(pickle.dumps(parse_expression(text)))
    np.testing.assert_allclose(expression.evaluate({"x": X, "b": 0.5}), expected, atol=1e-15)


def test_calls():
    assert parse_call(" pearson ") == ("pearson", (), {})
    call = parse_call("t(rule='s as', groups=8, cuts=[-1, .5], on=true, word=sas, q=\u201ca\u201d)")
    assert call[2] == {
        "rule": "s as",
        "groups": 8,
        "cuts": [-1, 0.5],
        "on": True,
        "word": "sas",
        "q": "a",
    }
    assert type(call[2]["groups"]) is int
    assert parse_call("normal(-a, 2*sd)", {"a": 1, "sd": 2}) == ("normal", (-1, 4), {})
    for text in ("f(a=1, a=2)", "f(1)(2)", "1", "f(", "f(*a)", "f(**a)", "f(a + 1)", ""):
        with pytest.raises(InputError):
            parse_call(text)


@pytest.mark.parametrize(
    "code",
    [
        "open({path!r}, 'w')",
        "I(open({path!r}, 'w'))",
        "np.save({path!r}, x)",
        "I(x.tofile({path!r}))",
        "{{open({path!r}, 'w')}}",
        "I(__import__('os').mkdir({path!r}))",
        "I([open({path!r}, 'w') for _ in x])",
        "factor(x, ref=open({path!r}, 'w'))",
        "x:`open({path!r}, 'w')`",
    ],
)
def test_no_text_is_run(tmp_path, code):
    code = code.format(path=str(tmp_path / "made"))
    for model in (f"y ~ g * {code}", f"{code} ~ x"):
        with pytest.raises(InputError):
            prepare(DATA, model)
    assert not list(tmp_path.iterdir())


def test_a_column_named_like_code_is_only_a_name():
    name = "print(1); {x} ~ y"
    assert prepare(DATA | {name: DATA["x"]}, f"y ~ g * `{name}`").columns[2] == name


def mutations(seeds, count):
    generator = random.Random(7)
    for _ in range(count):
        text = list(generator.choice(seeds))
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(text) + 1)
            text[at : at + generator.randint(0, 3)] = generator.choice(PIECES)
        yield "".join(text)


def accepted(function, texts):
    count = 0
    for text in texts:
        try:
            function(text)
            count += 1
        except InputError:
            pass
    return count


@pytest.mark.parametrize(
    ("function", "seeds"),
    [
        (lambda text: prepare(DATA, f"{text} ~ x"), ["y", "y/n", "cbind(y, n - y)", "I(g == 'a')"]),
        (
            lambda text: prepare(DATA, f"y ~ {text}"),
            ["x * g - 1", "(x + n)^2", "factor(x > 1):n", "."],
        ),
        (
            lambda text: parse_expression(text).evaluate({"x": X}),
            ["1 + x**2", "where(x > 0, 1, x)"],
        ),
        (parse_call, ["test(rule='sas', groups=8)", "uniform(-2, 2)", "f(a=[1, 2])"]),
    ],
    ids=["response", "terms", "expression", "call"],
)
def test_fuzzed_text_is_accepted_or_refused(function, seeds):
    assert 20 < accepted(function, mutations(seeds, 3000)) < 2900


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + " * 3000 + "x", "characters in the model"),
        ("*".join(f"x{at}" for at in range(40)), "too many terms"),
        (f"({'+'.join(f'x{at}' for at in range(60))})^9", "too many terms"),
        ("+".join(f"x{at}" for at in range(1200)), "terms in the model"),
        (":".join(f"x{at}" for at in range(9)), "variables in one interaction"),
        ("I(" + "x+" * 150 + "x)", "inside one another"),
        ("I(" + "-" * 5000 + "x)", "Cannot read|inside one another"),
        ("(" * 3000 + "x" + ")" * 3000 + ":", "Cannot read"),
        ("factor(id)", "levels in factor.id.: 1,500.*--strata"),
        ("factor(id % 50) * factor(id % 49)", "columns in the design"),
    ],
    ids=lambda text: text[:20],
)
def test_limits_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        prepare({"y": np.ones(1500), "id": np.arange(1500)}, f"y ~ {terms}")


def test_sizes_are_refused_before_reading(tmp_path):
    with open(path := tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="Too many bytes"):
        prepare(path, "y ~ x")
    with pytest.raises(InputError, match="Too many rows"):
        prepare({"y": range(limits.ROWS + 1)}, "y ~ 1")
    path.write_text("y" + ",x" * limits.COLUMNS + "\n1\n")
    with pytest.raises(InputError, match="Too many columns"):
        prepare(path, "y ~ 1")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_toml_from_windows(tmp_path, encoding):
    text = 'data = "new\\trial é.csv"\r\nstore = "C:\\\\runs"\r\n'
    text += 'python = "C:\\Users\\me"\r\nx = "a\\tb"'
    (path := tmp_path / "job.toml").write_bytes(text.encode(encoding))
    expected = {"data": "new\\trial é.csv", "store": "C:\\runs", "python": "C:\\Users\\me"}
    assert read_toml(path) == expected | {"x": "a\tb"}
    assert locate(expected["data"], tmp_path) == str(tmp_path / "new" / "trial é.csv")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("kind = \u201cexact\u201d", "curly quotes"),
        ("kind = exact", "in quotes"),
        ("joint = True", "lower case"),
        ("width = 0,01", "decimal point"),
        ('kind =\xa0"exact"', "non-breaking"),
    ],
)
def test_toml_mistakes_get_advice(tmp_path, line, advice):
    (path := tmp_path / "job.toml").write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"line 2.*{advice}"):
        read_toml(path)
