"""The benchmark suites: their names, their grids, and how many episodes each has.

A released version never changes, so that scores from different years compare. Better costs, other episodes or other
grids make a new version.
"""

from dataclasses import dataclass

from softsplit.agents.task import DEFAULT_ENV
from softsplit.cases.synthetic import synthetic_name
from softsplit.common.errors import check_choice

#: The version that a name without one means.
SUITE_VERSION = 1
#: The seed of the first layout and of the synthetic DC grids. Training keeps to lower ones.
FIRST_SEED = 1000


@dataclass(frozen=True)
class SuiteGrid:
    """One grid of a suite.

    Attributes:
        case: The name that `load_case` takes.
        episodes: How many episodes are scored.
        outages: `single` or `double` for costly episodes under seeded layouts; `shipped` for the first test
            episodes of a stressed built-in case under its shipped plan.
        layouts: To how many layouts the episodes are dealt in turn.
        quick: How many of the first episodes make a trial. None for all.
    """

    case: str
    episodes: int
    outages: str = "single"
    layouts: int = 1
    quick: int | None = None

    @property
    def generation(self) -> int:
        """1 for the grids of the first suites, with one layout on `-v0`; 2 for those with several on `-v1`."""
        return 1 if self.layouts == 1 else 2

    @property
    def file_name(self) -> str:
        return f"{self.case}-{self.outages}.json"

    def count(self, quick: bool) -> int:
        """How many episodes a trial or a full run scores."""
        return self.quick if quick and self.quick else self.episodes


_118 = "pglib_opf_case118_ieee"
_300 = "pglib_opf_case300_ieee"
_500 = "pglib_opf_case500_goc"
_588 = "pglib_opf_case588_sdet"
_1354 = "pglib_opf_case1354_pegase"
_3120 = "case3120_5_he"


def _first(*cases: str) -> tuple[SuiteGrid, ...]:
    episodes = {_118: 150, _300: 150, _500: 60, _588: 100, _1354: 40, _3120: 30}
    return tuple(SuiteGrid(case, episodes[case]) for case in cases)


def _synthetic(case: str) -> str:
    return synthetic_name(case, FIRST_SEED)


#: The episodes, layouts and quick episodes of each grid of the second generation. The episodes follow from the
#: measured width of paired intervals.
_SIZES = {
    "case24": (18_000, 100, 200),
    "case39": (3000, 20, 200),
    "case67": (15_000, 60, 200),
    _118: (2000, 20, 100),
    _300: (2000, 20, 100),
    _500: (400, 10, 50),
    _588: (400, 10, 50),
    _1354: (400, 10, 50),
    _3120: (300, 10, 50),
    _synthetic(_118): (2000, 20, 100),
    _synthetic(_300): (2500, 20, 100),
    _synthetic(_588): (400, 10, 50),
    _synthetic(_1354): (400, 10, 50),
}


def _second(*cases: str) -> tuple[SuiteGrid, ...]:
    sizes = ((case, *_SIZES[case]) for case in cases)
    return tuple(SuiteGrid(case, episodes, "single", layouts, quick) for case, episodes, layouts, quick in sizes)


_BUILT_IN = ("case24", "case39", "case67")

#: The grids of each suite, by its name. A name without a version is the suite's first.
SUITES: dict[str, tuple[SuiteGrid, ...]] = {
    "small": tuple(SuiteGrid(case, 4000, "shipped") for case in _BUILT_IN),
    "large": _first(_118, _300, _588, _1354, _3120),
    "large-double": (
        SuiteGrid(_118, 40, "double"),
        SuiteGrid(_300, 40, "double"),
        SuiteGrid(_588, 30, "double"),
        SuiteGrid(_1354, 8, "double"),
        SuiteGrid(_3120, 6, "double"),
    ),
    "unseen": _first(_300, _500, _588, _1354, _3120),
    "small-v2": _second(*_BUILT_IN),
    "large-v2": _second(_118, _300, _588, _1354, _3120),
    "unseen-v2": _second(_300, _500, _588, _1354, _3120),
    "hybrid": _second(*_BUILT_IN, *map(_synthetic, (_118, _300, _588, _1354)), _3120),
}


def suite_name(given: str) -> str:
    """The key in `SUITES` of a name that may end in the first version, such as `large-v1`."""
    titles = {suite_title(name): name for name in SUITES}
    name = titles.get(given, given)
    check_choice("suite", name, SUITES)
    return name


def suite_title(name: str) -> str:
    """A key of `SUITES` with its version, as reports name it."""
    return name if name.rpartition("-v")[2].isdecimal() else f"{name}-v{SUITE_VERSION}"


def suite_env(name: str) -> str:
    """The environment that the suite with this key was built on."""
    return DEFAULT_ENV if SUITES[name][0].generation == 1 else "SoftSplitTopology-v1"


def newer_suite(name: str) -> str | None:
    """The name of the version that follows the suite with this key, if there is one."""
    family, _, version = suite_title(name).rpartition("-v")
    newer = f"{family}-v{int(version) + 1}"
    return newer if newer in SUITES else None
