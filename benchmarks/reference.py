"""Not a benchmark: the optima and best known costs of the paper's 80 studies in $, for tests and benchmarks.

Each optimum and lower bound comes from a separate, literal transcription of the paper, which is not part of this
project. Where that left a gap, the best known cost is that of softsplit's own cheapest verified plan, rounded up.
"""

from typing import NamedTuple

MODES = ("scopf", "dcc", "ntr", "ntrdcc-n", "ntrdcc-c")
# By case, load scale and rating scale, one entry per mode: the optimum, None if the study is infeasible,
# or a lower bound and the cost of a checked plan.
_OPTIMA = {
    ("case5", 0.75, 1.0): [368.125, 368.125, 368.125, 368.125, 245.0],
    ("case5", 0.8, 1.0): [397.0, 397.0, 397.0, 397.0, 278.0],
    ("case5", 0.85, 1.0): [426.0, 426.0, 426.0, 426.0, 316.5],
    ("case5", 0.9, 1.0): [459.0, 459.0, 459.0, 459.0, 366.0],
    ("case5", 0.95, 1.0): [492.0, 492.0, 492.0, 492.0, 415.5],
    ("case5", 1.0, 1.0): [525.0, 525.0, 525.0, 525.0, 465.0],
    ("case5", 1.05, 1.0): [558.0, 558.0, 558.0, 558.0, 514.5],
    ("case5", 1.1, 1.0): [1763.25, 1760.339, 591.0, 591.0, 564.0],
    ("case5", 1.15, 1.0): [6194.581, 6181.456, 685.582, 685.459, 613.5],
    ("case5", 1.2, 1.0): [None, 10633.412, None, 4850.589, 2661.0],
    ("case24", 1.0, 1.0): [67946.669, 61950.137, (65565.362, 65605), (60503.899, 60546), (54117.676, 54118)],
    ("case24", 1.2, 0.9): [155230.425, 135926.837, (141270.128, 145171), (118262.802, 118659), (113325.84, 113327)],
    ("case39", 1.0, 1.0): [320191.281, 159914.907, 223457.101, (146214.502, 149942), (146214.502, 149942)],
    ("case39", 1.2, 0.9): [590328.43, 428757.102, 590328.43, 415632.992, 415632.992],
    ("case67", 1.0, 1.0): [
        1079493.211,
        271445.256,
        (847379.572, 847970),
        (262166.082, 262182),
        (223850.958, 223903.77),
    ],
    ("case67", 1.2, 0.9): [None, 853140.85, None, (424286.748, 424737), (340848.507, 340961)],
}


class Study(NamedTuple):
    case: str
    load_scale: float
    rating_scale: float
    mode: str
    lower_bound: float | None
    best_known: float | None

    def __str__(self) -> str:
        return f"{self.case}-{self.load_scale}-{self.mode}"


STUDIES = [
    Study(*key, mode, *(entry if isinstance(entry, tuple) else (entry, entry)))
    for key, entries in _OPTIMA.items()
    for mode, entry in zip(MODES, entries, strict=True)
]
SWITCHING = [study for study in STUDIES if study.case != "case5" and study.mode.startswith("ntr")]
#: Those that 60 s on 2 cores may leave unproven.
OPEN = [study for study in SWITCHING if str(study) in ("case24-1.2-ntr", "case24-1.2-ntrdcc-n", "case67-1.2-ntrdcc-n")]
