import numpy as np
import pytest

from softsplit.cases import Contingency, InputError, contingencies, load_case
from softsplit.oracle import Problem
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.reference.formulation import build_master, build_subproblem


@pytest.mark.parametrize("with_a_line", [False, True])
def test_a_kind_of_outage_that_the_model_lacks_is_refused_by_name(monkeypatch, with_a_line):
    monkeypatch.setattr(contingencies, "_KINDS", (*contingencies._KINDS, "meteor"))  # as if it had just been added
    problem = Problem.define(load_case("case5"), "dcc")
    line = problem.contingencies[0]
    outage = Contingency("meteor:2", "meteor", 1)
    if with_a_line:
        outage = Contingency(f"{line.name}+meteor:2", "multiple", -1, together=(line, outage))
    problem = problem.replace(contingencies=(line, outage))
    plan = Plan(np.zeros(problem.grid.n_gen), np.zeros(problem.grid.n_converter), problem.first_section())

    assert list(build_master(problem, [0]).after) == [0]
    for build in (lambda: build_master(problem, [0, 1]), lambda: build_subproblem(problem, plan, 1)):
        with pytest.raises(InputError, match="do not model an outage of kind 'meteor'") as refusal:
            build()
        assert str(refusal.value).startswith(f"{outage.name}: ")
