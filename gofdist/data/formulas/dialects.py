"""What to write here in place of the notation of mgcv, rms, patsy, Stata and SAS."""

import re

from gofdist.data.formulas.syntax import NAME, Node, text_of

# Functions -> advice, in which {x} and {z} stand for the first two arguments.
_ADVICE = {
    "s lo pspline pb fp cr cc": "Write a spline of fixed size, as in ns({x}, 4).",
    "te ti t2": "Write a product of splines, as in ns({x}, 3) * ns({z}, 3).",
    "pol": "Write poly({x}, 2).",
    "lsp": "Write a linear spline as bs({x}, degree=1, knots=c(...)).",
    "catg scored ordered as.ordered as.character": "Write factor({x}).",
    "asis Q": "Write the column's name alone, in `backticks` if it holds spaces or signs.",
    "strata strat": "Leave it out, and give --strata {x}.",
    "cluster frailty": "Random effects are not supported. For fixed ones, give --strata {x}.",
    "interaction": "Write factor({x}) * factor({z}).",
    "Surv": "The response is the outcome alone, as in {z} ~ x.",
    "center mean": "To centre it, write scale({x}, scale=FALSE), or subtract a number in I().",
    "standardize sd std": "For standard units, write scale({x}).",
    "median quantile": "Give the numbers themselves, as in I({x} > 50) or c(0, 50, Inf).",
    "min": "For the smaller of two values in each row, write minimum({x}, {z}).",
    "max": "For the larger of two values in each row, write maximum({x}, {z}).",
    "ln": "Write log({x}).",
    "factor as.factor C relevel offset ns bs rcs poly scale cut": (
        "It must be a term of its own, outside any arithmetic."
    ),
}
_BY_FUNCTION = {name: advice for names, advice in _ADVICE.items() for name in names.split()}

_STATA_PREFIX = re.compile(rf"(?<![\w.])(?:c|i|i?bn|i?b(?P<base>\d+))\.(?P<name>{NAME})")
# Patterns in a model that cannot be read, each with what to write.
_HABITS = {
    r"\|": "A model cannot hold |. For an intercept per group, use --strata. For SAS's a|b|c@2, "
    "write (a + b + c)^2. Put a condition inside I().",
    r"\$|\w\[": "Write a column's name alone, without its table's, as in y ~ age.",
    r"\{": "Put arithmetic inside I(), as in I(x**2).",
    r"%ia%": "Write an interaction with :, as in rcs(x, 4):z.",
    r"::": "Write a function's name without its package's.",
    r"[\w)] +[^\W\d]": "Join the terms with +, as in y ~ a + b.",
}


def function_advice(call: Node) -> str | None:
    """Say what to write for another package's function. None if the call is not foreign."""
    given = (*call.operands, *(node for _, node in call.keywords))
    x, z = [*map(text_of, given), "x", "z"][:2]  # with stand-ins for arguments that are lacking
    if call.is_call("as.numeric", "as.integer") and given and given[0].kind == "name":
        # R would number a factor's levels, where we would read its labels.
        return f"If {x} holds numbers, write {x}. To score its labels, use ifelse()."
    if call.is_call("log") and len(given) == 2:
        return f"Write I(log({x}) / log({z}))."
    if call.is_call("round") and len(given) == 2:
        return f"Write I(round(({x}) * 10**{z}) / 10**{z})."
    advice = _BY_FUNCTION.get(call.value.removeprefix("np."))
    return advice.format(x=x, z=z) if advice else None


def stata_advice(terms: str) -> str | None:
    """Translate terms that have Stata's i.race, c.age or #. None if they have none of these."""

    def each_prefixed(match: re.Match[str]) -> str:
        return f"({' '.join(match[1] + name for name in match[2].split())})"

    def term(match: re.Match[str]) -> str:
        baseline = f", ref={match['base']}" if match["base"] else ""
        return match["name"] if match[0][0] == "c" else f"factor({match['name']}{baseline})"

    terms = re.sub(r"\b([ic]\.)\(([\w ]+)\)", each_prefixed, terms)
    if "#" not in terms and not _STATA_PREFIX.search(terms):
        return None
    ours = re.sub(r"(?<=[\w)]) +(?=[\w(])", " + ", terms.strip())
    # In an interaction Stata takes a name without a prefix for a factor.
    ours = re.sub(r"(?<=#)(?=\w+(?![\w.(]))|(?<![\w.])(?=\w+#)", "i.", ours)
    ours = re.sub(r"(?<![\w.])c\.(\w+)##c\.\1\b", r"poly(\1, 2)", ours)
    ours = re.sub(r"(?<![\w.])c\.(\w+)#c\.\1\b", r"I(\1**2)", ours)
    ours = _STATA_PREFIX.sub(term, ours).replace("##", "*").replace("#", ":")
    return f"In place of Stata's notation, write the terms as {ours[:300]}."


def syntax_advice(terms: str) -> str | None:
    """Say what to write for terms that cannot be read, if they show a known habit."""
    habits = (advice for pattern, advice in _HABITS.items() if re.search(pattern, terms))
    return stata_advice(terms) or next(habits, None)
