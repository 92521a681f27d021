"""The repair and the check keep to their deadline, on a clock that only power flows and LPs move."""

import json
from types import SimpleNamespace

import pytest

from softsplit.cases import load_case
from softsplit.cli.ac_briefing import print_ac
from softsplit.common import deadline as deadline_module
from softsplit.common.deadline import Deadline
from softsplit.oracle import load_solution, solve
from softsplit.oracle.ac import check_ac, powerflow, repair_ac, sharing, step
from softsplit.oracle.ac.repairing import lazy
from softsplit.oracle.lp.small.engine import SmallLp

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

#: What cannot be cut short: a state's DC action and first power flows, with all couplers closed and with some open.
LONGEST_STEP = 8


@pytest.fixture(scope="module")
def planned():
    return solve(load_case("case5", load_scale=1.2), workers=1)


@pytest.fixture
def clock(planned, monkeypatch):
    """Each power flow and each LP takes one second."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(deadline_module, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def slow_down(owner, name):
        work = getattr(owner, name)

        def timed(*args, **kwargs):
            clock.now += 1
            return work(*args, **kwargs)

        monkeypatch.setattr(owner, name, timed)

    slow_down(powerflow, "Sources")
    slow_down(step, "_basis")
    slow_down(lazy, "ReducedLp")
    slow_down(SmallLp, "solve")
    return clock


@pytest.mark.parametrize("limit", [5, 30, 70, 300, 700])
def test_a_repair_and_its_check_end_in_time_and_keep_the_rules(planned, clock, limit):
    deadline = Deadline(limit)
    repaired = repair_ac(planned, deadline=deadline, workers=1)
    check_ac(repaired, deadline=deadline)
    assert clock.now <= limit + LONGEST_STEP
    assert not repaired.ac.finished

    whole = check_ac(repaired)
    assert not whole.faults
    given_up = set(repaired.ac.unclean) - set(repaired.ac.not_reached)
    assert given_up <= {state.name for state in whole.unclean} <= set(repaired.ac.unclean)


def test_states_that_the_repair_did_not_reach_are_stored_and_named(planned, clock, tmp_path, capsys):
    repaired = repair_ac(planned, time_limit=120, workers=1)
    missed = repaired.ac.not_reached
    assert 0 < len(missed) < len(planned.actions) and repaired.ac.unclean[-len(missed) :] == missed
    repaired.save(tmp_path / "plan.json")
    stored = load_solution(tmp_path / "plan.json")
    check = check_ac(stored)
    assert check.summary()["not_repaired"] == list(missed)
    print_ac(check, stored)
    assert f"It did not reach {len(missed)} states: {missed[0]}" in capsys.readouterr().out


def test_a_state_that_the_check_did_not_reach_is_never_clean(clock, capsys):
    repaired = repair_ac(solve(load_case("case5"), "dcc", contingencies="lines", workers=1), workers=1)
    whole = check_ac(repaired)
    assert whole.holds and whole.not_reached == ()

    check = check_ac(repaired, time_limit=4)
    missed = [state.name for state in whole.states[4:]]
    assert list(check.not_reached) == missed != []
    assert not check.holds and not check.faults and check.objective == whole.objective
    figures = json.loads(json.dumps(check.summary(), allow_nan=False))
    assert (figures["clean"], figures["converged"], figures["not_reached"]) == (4, 4, missed)
    assert not any(state["reached"] or state["clean"] for state in figures["unclean"])
    print_ac(check, repaired)
    printed = capsys.readouterr().out
    assert f"Time ran out before the check of {len(missed)} states" in printed and "diverge" not in printed


def test_workers_hand_back_long_batches_in_parts_and_the_rest_is_sent_again(clock):
    sizes = []

    def run_here(function, batches, stop, ordered):
        for batch in batches:
            part = function(batch)
            sizes.append(len(part))
            yield part

    def slow(job):
        clock.now += 1
        return -job

    workers = SimpleNamespace(workers=2, scheduler=None, map=run_here, abandon=lambda: None)
    assert sharing.run_jobs(workers, slow, range(100)) == {job: -job for job in range(100)}
    assert max(sizes) == 2 and sum(sizes) == 100


def test_short_jobs_do_not_wait_for_workers_that_are_slow_to_load(clock):
    def never_ready(function, batches, stop, ordered):
        while not stop():
            clock.now += 1
        return []

    workers = SimpleNamespace(workers=2, scheduler=None, map=never_ready, abandon=lambda: None)
    assert sharing.run_jobs(workers, abs, [-1, -2, -3], Deadline(10)) == {}
    assert sharing.run_jobs(workers, abs, [-1, -2, -3], Deadline(10), helping=True) == {0: 1, 1: 2, 2: 3}
