import numpy as np
import pytest

import gofdist
from gofdist import InputError, RunFailed
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.fit_test.planner import exact_plan, restore_exact_plan
from gofdist.exact.network.layers import row_order
from gofdist.exact.plans.options import ExactOptions
from gofdist.runtime.inline import MemoryResults, compute_inline, run_inline

SELF_ESTEEM = "example:self_esteem", "low/students ~ gender + gpa + race"
TOLAZAMIDE = "example:tolazamide", "diseased/animals ~ gender + species + dose"
CREDIT_CARD = "example:credit_card", "cards/cases ~ income"
GROUPS = "events/trials ~ 1"


def plan_of(data, model, by=(), **options):
    return exact_plan(prepare(data, model, DataOptions(by=by)), ExactOptions(**options))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (SELF_ESTEEM, {"method": "loops"}),
        (SELF_ESTEEM, {"method": "network"}),
        (CREDIT_CARD, {"method": "network"}),
        (("example:groups8", GROUPS), {"method": "network", "by": "group"}),
    ],
)
def test_any_number_of_tasks_agrees(data, options):
    one = run_inline(plan_of(*data, tasks=1, **options))
    for tasks in (2, 7, 300):
        split = run_inline(plan_of(*data, tasks=tasks, **options))
        assert min(tasks, 30) <= split.n_tasks <= tasks
        assert (split.n_tables, split.n_less_extreme) == (one.n_tables, one.n_less_extreme)
        assert (split.pvalue, split.mid_pvalue) == pytest.approx(
            (one.pvalue, one.mid_pvalue), rel=1e-12
        )


def test_a_node_too_large_for_a_tasks_memory_is_split():
    data = gofdist.load_dataset("groups12").head(10)
    roomy = plan_of(data, GROUPS, "group", method="network")
    tight = plan_of(data, GROUPS, "group", method="network", memory="200kB", tasks=5)
    assert tight.most_strands < 200 and tight.facts.memory_bytes <= 200_000
    roomy, tight = run_inline(roomy), run_inline(tight)
    assert tight.n_less_extreme == roomy.n_less_extreme
    assert tight.pvalue == pytest.approx(roomy.pvalue, rel=1e-12)


@pytest.mark.parametrize("method", ["network", "loops", "bracket"])
def test_the_interval_so_far_narrows_around_the_pvalue(method):
    # A bracket's tasks are ranges of the cut, and self_esteem's has one node.
    data = TOLAZAMIDE if method == "bracket" else SELF_ESTEEM
    pvalue = run_inline(plan_of(*data)).pvalue
    plan = plan_of(*data, method=method, tasks=9)
    results, function, widths = MemoryResults(plan), plan.task_function(), []
    for task in range(plan.n_tasks):
        partial = plan.reduce(results)
        assert (partial.status, partial.pvalue) == ("unfinished", None)
        assert partial.interval[0] <= pvalue <= partial.interval[1]
        widths.append(np.ptp(partial.interval))
        results.add(task, function(task))
    assert widths == sorted(widths, reverse=True) and widths[-1] < 0.8 * widths[0]


@pytest.mark.parametrize(
    ("method", "memory"), [("network", "1GB"), ("loops", "1GB"), ("loops", "100kB")]
)
def test_a_task_counted_twice_fails_the_audit(method, memory):
    plan = plan_of(*SELF_ESTEEM, method=method, tasks=6, memory=memory)
    assert (plan.facts.constant is None) == (memory == "100kB")
    results = MemoryResults(plan)
    compute_inline(plan, results)
    results.add(0, plan.task_function()(3))
    with pytest.raises(RunFailed, match="audit"):
        plan.reduce(results)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "network"},
        {"method": "loops"},
        {"method": "bracket"},
        {"method": "sample", "draws": 2000},
        {"method": "sample", "draws": 2000, "memory": "300kB"},
        {"test": "sum_of_squares"},
    ],
)
def test_a_plan_from_its_layout_gives_the_same_bits(options):
    plan = plan_of(*SELF_ESTEEM, tasks=3, **options)
    restored = restore_exact_plan(plan.patterns, plan.layout(), {})
    first, second = (run_inline(each).to_dict() | {"seconds": 0} for each in (plan, restored))
    assert first == second


def test_auto_falls_back_in_order_and_says_what_exact_would_cost():
    groups = "example:groups12", GROUPS
    exact = gofdist.exact_test(*groups, by="group")
    bracket = gofdist.exact_test(*groups, by="group", budget=0.3)
    sample = gofdist.exact_test(*SELF_ESTEEM, memory="300kB", budget=0.1)
    assert [result.method for result in (exact, bracket, sample)] == [
        "network",
        "bracket",
        "sample",
    ]
    assert bracket.interval[0] <= exact.pvalue <= bracket.interval[1]
    for result in (bracket, sample):
        assert any("core time" in note and "gofdist submit" in note for note in result.warnings)


def test_auto_uses_loops_where_the_network_does_not_fit():
    assert gofdist.exact_test(*SELF_ESTEEM, memory="300kB").method == "loops"


def test_when_nothing_fits_the_options_are_named():
    with pytest.raises(InputError, match=r"No method fits the budget.*--budget.*--decimals"):
        gofdist.exact_test(
            "example:birthwt", "low ~ age + lwt + bwt:smoke + factor(race)", budget=0.2
        )


def test_a_bracket_keeps_its_relative_accuracy_for_a_tiny_pvalue():
    data = {"x": range(6), "y": [2, 40, 5, 38, 11, 30], "n": [41, 47, 53, 43, 59, 61]}
    pvalue = gofdist.exact_test(data, "y/n ~ 1", by="x").pvalue
    low, high = gofdist.exact_test(data, "y/n ~ 1", by="x", method="bracket").interval
    assert 0.99 * high <= low <= pvalue <= high < 1e-25


def test_a_bracket_says_when_ties_keep_it_open():
    result = gofdist.exact_test(*CREDIT_CARD, method="bracket")
    assert "tie" in result.warnings[-1] and np.ptp(result.interval) > 0.01 * result.pvalue


def test_an_exact_job_file_must_give_a_method_or_a_budget(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(f'kind = "exact"\ndata = "{SELF_ESTEEM[0]}"\nmodel = "{SELF_ESTEEM[1]}"\n')
    with pytest.raises(InputError, match="needs a method"):
        gofdist.run(job, store=tmp_path / "store")


def test_loops_with_no_count_free_to_vary_are_still_loops(tmp_path):
    separated = {"x": [0, 1, 2, 3], "y": [0, 0, 1, 1]}
    result = gofdist.exact_test(separated, "y ~ x", method="loops", store=tmp_path / "store")
    for found in (result, gofdist.open_run(tmp_path / "store").result):
        assert (found.method, found.status, found.n_tables) == ("loops", "no_information", 1)


def test_rows_too_wide_for_one_number_are_still_sorted():
    rng = np.random.default_rng(0)
    for scale in (1, 10**7, 2**59):
        rows = rng.integers(-3, 4, (2000, 6)) * scale
        assert rows[row_order(rows)].tolist() == sorted(rows.tolist())
