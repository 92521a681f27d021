"""A program written against a release keeps working."""

import dataclasses
import importlib
import importlib.metadata
import inspect
import pickle
import pkgutil
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import softsplit
from softsplit.common.moved import MOVED

LISTING = Path(__file__).parents[1] / "stored" / "released_names.txt"
RELEASED = defaultdict(list)
for module_path, *entries in map(str.split, LISTING.read_text().splitlines()):
    if module_path != "#":
        RELEASED[module_path] += entries
# Their options are flags, so they have no position.
COMMANDS = ("cases", "solve", "label", "train", "evaluate", "advise", "export", "report", "study")


def has_member(cls, name):
    if hasattr(cls, name) or (dataclasses.is_dataclass(cls) and name in cls.__dataclass_fields__):
        return True
    ours = [base for base in cls.__mro__ if base.__module__.startswith("softsplit.")]
    return any(re.search(rf"self\.{name}\b|^    {name}:", inspect.getsource(base), re.MULTILINE) for base in ours)


def call_problem(function, arguments, is_command):
    """Why the released arguments do not fit any more, or None."""
    signature = inspect.signature(function)
    parameters = [p for p in signature.parameters.values() if p.name not in ("self", "cls")]
    signature = signature.replace(parameters=parameters)
    names = [argument.rstrip("=") for argument in arguments]
    positional = [] if is_command else names[: names.index("*")] if "*" in names else names
    if [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD][: len(positional)] != positional:
        return f"the positional arguments are now {signature}"
    try:
        signature.bind(**{name: None for name in names if name != "*"})
        signature.bind(**{name: None for name in arguments if name.isidentifier()})
    except TypeError as error:
        return str(error)
    return None


def problem_with(path, entry):
    name, is_callable, listed = entry.removesuffix(")").partition("(")
    owner, _, member = name.rpartition(".")
    module = importlib.import_module(f"softsplit.{path}")
    if not hasattr(module, owner or member) or (owner and not has_member(getattr(module, owner), member)):
        return "it is gone"
    if not is_callable:
        return None
    arguments = [MOVED.get(f"{path}:{name}({argument})", argument) for argument in listed.split(",") if argument]
    if owner:
        renamed = MOVED.get(f"{path}:{name}", member)
        function = getattr(getattr(module, owner), member if ":" in renamed else renamed)
    else:
        function = getattr(module, member)
    return call_problem(function, arguments, path == f"cli.{name}" and name in COMMANDS)


@pytest.mark.parametrize("path", RELEASED)
def test_every_released_name_and_argument_is_still_there(path):
    importlib.import_module(f"softsplit.{path}")
    problems = {entry: problem_with(path, entry) for entry in RELEASED[path]}
    assert {entry: problem for entry, problem in problems.items() if problem} == {}


def test_no_new_name_hides_a_released_one():
    def found_at(place):
        return pkgutil.resolve_name(f"softsplit.{place}")

    rows = {old: new for old, new in MOVED.items() if re.fullmatch(r"[\w.]+:\w+", old) and "[" not in new}
    assert len(rows) > 30
    assert [old for old, new in rows.items() if found_at(old) != found_at(new)] == []


def test_a_released_program_runs_whichever_module_it_imports_first():
    program = """
from softsplit.oracle.master import Master, open_sections
import softsplit.cases
import softsplit.oracle.fast
from softsplit.cases.errors import InputError
from softsplit.oracle.deadline import Deadline
from softsplit.oracle.problem import Problem
import numpy as np

assert InputError is softsplit.cases.InputError is softsplit.cases.errors.InputError
assert softsplit.cases.writer.write_matpower is softsplit.cases.write_matpower
assert callable(softsplit.oracle.fast.solve_fast)
problem = Problem.define(softsplit.cases.load_case("case5"), "dcc")
master = Master(problem, open_sections(problem), Deadline())
master.add_state(3, treatment=np.zeros(0))
assert list(master.treatment) == [3]
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_a_method_that_left_the_live_code_still_works(solved):
    from softsplit.oracle.lp.dispatch import Dispatcher

    problem = solved.problem
    dispatcher = Dispatcher(problem, solved.plan.section, solved.plan.injections(problem.grid))
    outage = problem.contingencies[problem.contingency_index(solved.worst_contingency)]
    dispatch = dispatcher.solve(outage, dispatcher.closed)
    shed_mw, _ = dispatcher.losses_mw(dispatch.values)
    assert shed_mw == pytest.approx(dispatcher.action(outage, dispatcher.closed, dispatch).shed_mw)
    assert shed_mw > 1


def test_the_released_descent_still_improves_a_plan(solved):
    from softsplit.common.deadline import Deadline
    from softsplit.oracle import solve
    from softsplit.oracle.fast.descent import Descent

    start = solve(solved.problem.grid, max_open=0, workers=1).as_candidate()
    descent = Descent(solved.problem, start, [], np.random.default_rng(0))
    for _ in range(6):
        descent.step(0.0, Deadline())
    assert descent.current.objective < start.objective - 100


def test_a_pickle_finds_a_class_under_its_released_path():
    from softsplit.oracle.lp.dispatch import LpDispatch

    assert pickle.loads(b"csoftsplit.oracle.dispatch\nOutcome\n.") is LpDispatch


def test_the_package_knows_its_version():
    assert softsplit.__version__ == importlib.metadata.version("softsplit")
    assert f"version: {softsplit.__version__}" in (Path(__file__).parents[2] / "CITATION.cff").read_text()


def test_a_name_that_never_was_is_still_an_error():
    importlib.import_module("softsplit.oracle")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("softsplit.oracle.nothing")
    assert not hasattr(softsplit.oracle, "nothing")
