"""Counted work chooses methods and sizes tasks. Here it meets the work counted by brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom
from stored_jobs import write_job

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.fit_test.base_lists import Base
from gofdist.exact.fit_test.census import Census
from gofdist.exact.fit_test.loops import LoopsPlan
from gofdist.exact.fit_test.survey import Survey
from gofdist.exact.fit_test.workload import choose_bases
from gofdist.exact.network.build import build_network
from gofdist.exact.network.route import Route
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.tables.budget import Allowance, TooLarge
from gofdist.exact.tables.problem import Problem
from gofdist.prices import enumeration as prices
from gofdist.runtime.store.manifest import read_manifest

from support import reference

GROUPS = {"x": range(8), "y": [4, 13, 6, 15, 9, 14, 7, 21], "n": [17, 23, 19, 29, 31, 25, 27, 37]}
DOSES = {"x": range(8), "y": [1, 3, 2, 4, 3, 7, 5, 8], "n": [7, 8, 9, 7, 8, 10, 6, 9]}


def problem_of(data, model="y/n ~ 1", by="x"):
    return Problem.of(prepare(data, model, DataOptions.from_keys({"by": by})), "probability")


def every_table(trials):
    return np.indices(trials + 1).reshape(len(trials), -1).T


def survey_of(name):
    record = next(record for record in reference("exact") if record["data"] == name)
    return Survey.of(problem_of(f"example:{name}", record["model"], record.get("by")), Allowance())


def n_joined(survey, route=None):
    """The half-tables that the search goes through, by the census that is checked here."""
    if route is not None:
        network = build_network(survey.problem.space, route, Allowance())
        survey = replace(survey, route=route, scored=ScoredNetwork(network, survey.problem.scores))
    return choose_bases(survey)[1].half_tables


def random_routes(survey, count):
    size, rng = survey.problem.space.size, np.random.default_rng(0)
    return [Route(rng.permutation(size), size // 2) for _ in range(count)]


def half_tables(space, halves):
    """For a model with only an intercept: each half's tables that can end outside the tail.

    Returns, for each half, the left half's events at the nodes where those tables meet.
    """
    total = space.events.sum()
    risk = total / space.trials.sum()
    observed = binom.logpmf(space.events, space.trials, risk).sum()
    nodes, logs = [], []
    for side, half in enumerate(halves):
        tables = every_table(space.trials[half])
        tables = tables[tables.sum(axis=1) <= total]
        nodes.append(total - tables.sum(axis=1) if side else tables.sum(axis=1))
        cells = [binom.logpmf(np.arange(n + 1), n, risk) for n in space.trials[half]]
        logs.append(sum(cell[counts] for cell, counts in zip(cells, tables.T, strict=True)))
    likeliest = np.full((2, total + 1), -np.inf)
    for side in range(2):
        np.maximum.at(likeliest[side], nodes[side], logs[side])
    return [
        nodes[side][logs[side] + likeliest[1 - side, nodes[side]] > observed - 1e-9]
        for side in range(2)
    ]


@pytest.mark.parametrize(("model", "most_waste"), [("y/n ~ 1", 1), ("y/n ~ x", 1.25)])
def test_the_nodes_and_arcs_that_are_charged_are_those_that_tables_pass(model, most_waste):
    """With a covariate, the bounds let through a few nodes that no table can complete."""
    survey = Survey.of(problem_of(DOSES, model), Allowance())
    space, order, cut = survey.problem.space, survey.route.order, survey.route.cut
    steps = [
        [tuple(count * row) for count in range(trials + 1)]
        for row, trials in zip(space.matrix[order], space.trials[order], strict=True)
    ]

    def reachable(steps):
        layers = [{(0,) * space.matrix.shape[1]}]
        for choices in steps:
            layers.append({tuple(np.add(state, step)) for state in layers[-1] for step in choices})
        return layers

    layers = [
        {state for state in before if tuple(space.target - state) in after}
        for before, after in zip(reachable(steps), reachable(steps[::-1])[::-1], strict=True)
    ]
    nodes = sum(map(len, layers)) + len(layers[cut]) - 2  # both halves hold the cut; roots are free
    arcs = sum(
        tuple(np.add(state, step)) in layers[k + 1]
        for k, choices in enumerate(steps)
        for state, step in itertools.product(layers[k], choices)
    )
    assert nodes <= survey.allowance.nodes <= most_waste * nodes
    assert arcs <= survey.allowance.arcs <= most_waste * arcs


def test_the_census_counts_the_half_tables_at_each_meeting():
    """From lists of one pattern, since deeper ones merge the half-tables of equal value."""
    survey = Survey.of(problem_of(GROUPS), Allowance())
    scored, halves = survey.scored, np.split(survey.route.order, [survey.route.cut])
    bases = [Base.at_end(scored, side).deepened(scored, np.inf, 1) for side in range(2)]
    by_meeting = Census(scored, bases).at_cut().counts[:, :, 2::2].sum(axis=2)
    for counted, nodes in zip(by_meeting, half_tables(survey.problem.space, halves), strict=True):
        _, listed = np.unique(nodes, return_counts=True)
        assert counted.sum() == pytest.approx(listed.sum(), rel=0.01)
        assert np.abs(counted - listed).max() < 0.02 * listed.max()


def test_the_tasks_of_a_search_have_equal_numbers_of_half_tables():
    survey = Survey.of(problem_of(GROUPS), Allowance())
    _, workload = choose_bases(survey)
    bounds, _ = workload.split(workload.costs(10**6), 4)
    halves = np.split(survey.route.order, [survey.route.cut])
    nodes = np.concatenate(half_tables(survey.problem.space, halves))
    places = workload.live.places[0] + nodes - nodes.min()
    # The tasks may share the meeting at a bound, so a quarter lies between these two.
    for quarter, (place, _) in enumerate(bounds[1:-1], start=1):
        assert np.mean(places < place) - 0.03 < quarter / 4 < np.mean(places <= place) + 0.03


def test_the_loops_are_priced_by_the_turns_that_they_make_and_split_evenly():
    problem = problem_of({"x": range(7), "y": [2, 5, 1, 6, 4, 3, 5], "n": [7, 8, 6, 7, 8, 6, 7]})
    plan, space = LoopsPlan.make(problem, 4, np.inf), problem.space
    tables = every_table(space.trials[plan.order])
    tables = tables[tables.sum(axis=1) == space.events.sum()]
    # A loop turns each time that the counts up to its own change.
    changes = np.logical_or.accumulate(np.diff(tables, axis=0, prepend=-1) != 0, axis=1)
    depth = plan.ranges.shape[1]
    turns = changes[:, depth - 1 :].sum(axis=1)
    outer, starts = (
        rows @ 10 ** np.arange(depth)[::-1] for rows in (tables[:, :depth], plan.ranges[:-1])
    )
    by_task = np.bincount(np.searchsorted(starts, outer, side="right") - 1, turns)
    price = prices.TURN_SECONDS + prices.FORM_SECONDS * len(plan.bounds.forms)
    assert depth < space.size and plan.costs / price == pytest.approx(by_task, rel=0.03)
    assert by_task == pytest.approx([turns.sum() / 4] * 4, rel=0.03)


def test_the_route_has_far_fewer_nodes_than_one_taken_at_random():
    survey = survey_of("titanic")
    for route in random_routes(survey, 3):
        with pytest.raises(TooLarge):
            build_network(survey.problem.space, route, Allowance(2 * survey.allowance.peak_bytes))


def test_the_route_has_far_fewer_half_tables_than_one_taken_at_random():
    survey = survey_of("dose16")
    others = [n_joined(survey, route) for route in random_routes(survey, 2)]
    assert n_joined(survey) < 0.65 * min(others)


def test_an_early_cut_halves_the_work_of_an_odd_number_of_groups():
    survey = survey_of("groups15")
    assert n_joined(survey) < 0.5 * n_joined(survey, replace(survey.route, suits_early_cut=False))


def test_groups_of_one_size_are_put_where_they_merge():
    events = [5, 9, 8, 4, 7, 12, 7, 6, 9, 9, 10, 6, 3, 8, 13, 6, 5, 11, 8, 7, 7]
    problem = problem_of({"x": range(21), "y": events, "n": [20, 25, 30] * 7})
    survey = Survey.of(problem, Allowance())
    assert n_joined(survey) < n_joined(survey, Route(np.arange(21), 10)) / 40


def test_the_stored_job_has_its_early_cut(tmp_path):
    gofdist.run(write_job(tmp_path, "early cut"), store=tmp_path / "store")
    assert read_manifest(tmp_path / "store").layout().settings["level"] is not None
