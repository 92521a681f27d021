"""The scores of policies on the same episodes, and the files that hold them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents.measures import recovered, same_cost_margin
from softsplit.agents.rollouts import MEASURES
from softsplit.agents.task import Task
from softsplit.cases.grid import Floats, Ints
from softsplit.common.storage import PathLike, stamp, write_atomic, write_csv, write_json

FORMAT_VERSION = 1
_RESAMPLES = 2000
TABLE_HEADER = (
    "policy",
    "mean $",
    "worst $",
    "recovered",
    "95 % interval",
    "optimal",
    "worse",
    "shed MW",
    "couplers",
    "LPs",
    "ms",
)


@dataclass(frozen=True, eq=False)
class Report:
    """`episodes` holds, for each policy, a row of `MEASURES` per episode, and `envs` the environment it acted in.

    `curves` are the runs' learning curves.
    """

    task: Task
    split: str
    seed: int
    point: Ints
    contingency: list[str]
    optimal_cost: Floats
    episodes: Mapping[str, Floats]
    envs: Mapping[str, str]
    curves: Mapping[str, list[dict[str, Any]]]

    @cached_property
    def policies(self) -> dict[str, dict[str, Any]]:
        """The scores of each policy, by its name. All but `worst_cost` and `recovered` are means over episodes."""
        return {name: {"env": self.envs[name], **self._score(table)} for name, table in self.episodes.items()}

    def _score(self, table: Floats) -> dict[str, Any]:
        cost, do_nothing = table[:, 0], table[:, 1]
        return {
            "mean_cost": float(cost.mean()),
            "worst_cost": float(cost.max()),
            "recovered": recovered(do_nothing, cost, self.optimal_cost),
            "recovered_interval": self._interval(do_nothing - cost, do_nothing - self.optimal_cost),
            "share_optimal": float(np.mean(cost <= self.optimal_cost + same_cost_margin(self.optimal_cost))),
            "share_worse": float(np.mean(cost > do_nothing + same_cost_margin(do_nothing))),
            **dict(zip(MEASURES[2:], table[:, 2:].mean(axis=0).tolist(), strict=True)),
        }

    def _interval(self, saved: Floats, possible: Floats) -> list[float] | None:
        """A 95 % percentile bootstrap over operating points, whose episodes are not independent."""
        group = np.unique(self.point, return_inverse=True)[1]
        saved, possible = (np.bincount(group, values).astype(float) for values in (saved, possible))
        draws = np.random.default_rng(self.seed).integers(len(saved), size=(_RESAMPLES, len(saved)))
        totals = possible[draws].sum(axis=1)
        if len(saved) < 2 or not (totals > 1e-3).any():
            return None
        return np.quantile(saved[draws].sum(axis=1)[totals > 1e-3] / totals[totals > 1e-3], [0.025, 0.975]).tolist()

    def summary(self) -> dict[str, Any]:
        """What `softsplit evaluate --json` prints."""
        study = {"env": self.task.env_id, "case": self.task.grid.name, "grid_fingerprint": self.task.grid.fingerprint}
        sample = {"split": self.split, "seed": self.seed, "episodes": len(self.point), "points": len(set(self.point))}
        return stamp("report", FORMAT_VERSION, study | sample | {"policies": self.policies})

    def table(self) -> list[tuple[str, ...]]:
        """The scores as text, under `TABLE_HEADER`."""

        def share(value: float | None) -> str:
            return "–" if value is None else f"{value + 0:.3f}" if abs(value) < 10 else f"{value:.0f}"

        return [
            (
                name,
                f"{s['mean_cost']:,.0f}",
                f"{s['worst_cost']:,.0f}",
                share(s["recovered"]),
                " to ".join(map(share, s["recovered_interval"] or [None])),
                f"{s['share_optimal']:.1%}",
                f"{s['share_worse']:.1%}",
                f"{s['shed_mw']:.1f}",
                f"{s['couplers_open']:.2f}",
                f"{s['lp_solves']:.2f}",
                f"{s['latency_ms']:.2f}",
            )
            for name, s in self.policies.items()
        ]

    def save(self, folder: PathLike) -> None:
        """Write `scores.json`, `scores.md` and `episodes.csv`."""
        header = ["policy", "episode", "point", "contingency", "optimal_cost", *MEASURES]
        facts = list(zip(self.point.tolist(), self.contingency, self.optimal_cost.tolist(), strict=True))
        rows = (
            [name, i, *facts[i], *row] for name, table in self.episodes.items() for i, row in enumerate(table.tolist())
        )
        write_csv(Path(folder, "episodes.csv"), FORMAT_VERSION, header, rows)
        lines = [TABLE_HEADER, ("---", *["---:"] * (len(TABLE_HEADER) - 1)), *self.table()]
        text = "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)
        write_atomic(Path(folder, "scores.md"), f"<!-- softsplit-report, format version {FORMAT_VERSION} -->\n{text}")
        write_json(Path(folder, "scores.json"), self.summary())
