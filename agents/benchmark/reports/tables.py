"""A report in words and tables: for the terminal, for Markdown and for the page."""

import html
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from softsplit.agents.benchmark.reports.scores import Scores
from softsplit.oracle.model.wording import counted

_MISSING = "–"
#: Beyond this, the decimals of a share say nothing.
_LARGEST_PRECISE_SHARE = 10
#: What Markdown could read as emphasis, code, a link, a formula or a cell's end. A bare address needs . : or @.
_MARKUP = re.compile(r"[\\`*_\[\]()|~$!#:@]|\.(?=[A-Za-z])")


@dataclass(frozen=True)
class Table:
    """Text in rows under a header. The first `text_columns` hold names, and the others figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


#: A paragraph, or a table.
Section = str | Table


def share(value: float | None) -> str:
    """A share of the possible saving."""
    if value is None:
        return _MISSING
    return f"{value:z.3f}" if abs(value) < _LARGEST_PRECISE_SHARE else f"{value:.0f}"


def interval(ends: Sequence[float] | None) -> str:
    """Both ends of such a share."""
    return " to ".join(map(share, ends)) if ends else _MISSING


def figure(value: float | None, form: str) -> str:
    """A number in a format, or a dash for None."""
    return _MISSING if value is None else format(value, form)


#: The columns of the scores: by the key of each, its heading and its format, or the function that words it.
_COLUMNS: dict[str, tuple[str, Any]] = {
    "mean_cost": ("mean $", ",.0f"),
    "worst_cost": ("worst $", ",.0f"),
    "recovered": ("recovered", share),
    "recovered_interval": ("95 % interval", interval),
    "recovered_per_episode": ("per episode", share),
    "share_optimal": ("optimal", ".1%"),
    "share_optimal_with_saving": ("of the {episodes_with_saving:,}", ".1%"),
    "share_worse": ("worse", ".1%"),
    "shed_mw": ("shed MW", ".1f"),
    "couplers_open": ("couplers", ".2f"),
    "total_lp_solves": ("total LPs", ".2f"),
    "total_ms": ("total ms", ".2f"),
    "lp_solves": ("LPs", ".2f"),
    "latency_ms": ("ms", ".2f"),
}
#: These leave out the steps, and so flatter a policy that searches by stepping.
_DECIDING_ONLY = ("lp_solves", "latency_ms")
_MAIN_SCORES = [key for key in _COLUMNS if key not in ("share_optimal_with_saving", "recovered_per_episode")]
TABLE_HEADER = ("policy", *(_COLUMNS[key][0] for key in _MAIN_SCORES))


def score_rows(report: Scores, keys: Sequence[str] = _MAIN_SCORES) -> list[tuple[str, ...]]:
    """A row per policy, with these scores. By default they stand under `TABLE_HEADER`."""

    def cell(score: Mapping[str, Any], key: str) -> str:
        _, form = _COLUMNS[key]
        return form(score[key]) if callable(form) else figure(score.get(key), form)

    return [(name, *(cell(score, key) for key in keys)) for name, score in report.policies.items()]


def score_table(report: Scores) -> Table:
    """The scores as they are shown: with the total effort, and `optimal` among the episodes that have a saving."""
    left_out = set(_DECIDING_ONLY if report.steps else ())
    if not _shows_share_with_saving(report):
        left_out.add("share_optimal_with_saving")
    keys = [key for key in _COLUMNS if key not in left_out]
    headings = [_COLUMNS[key][0].format(**report.sample) for key in keys]
    return _without_empty_columns(Table(("policy", *headings), score_rows(report, keys)))


def _shows_share_with_saving(report: Scores) -> bool:
    """A share of one episode says nothing, and a share of all is the column before it."""
    return bool(1 < report.sample["episodes_with_saving"] < report.sample["episodes"])


def _without_empty_columns(table: Table) -> Table:
    kept = [
        column
        for column in range(len(table.header))
        if column < table.text_columns or any(row[column] != _MISSING for row in table.rows)
    ]
    header, *rows = (tuple(line[column] for column in kept) for line in (table.header, *table.rows))
    return Table(header, rows, table.text_columns)


def headline(report: Scores) -> str:
    """What was scored."""
    sample = report.sample
    kind = f"costly {report.split}" if report.costly_only else report.split
    episodes = counted(sample["episodes"], f"{kind} episode")
    return f"{report.title}: {episodes} on {counted(sample['points'], 'operating point')}"


def remarks(report: Scores) -> list[str]:
    """What the scores rest on, in sentences."""
    sample = report.sample
    count = sample["episodes_with_saving"]
    lines = [f"Episodes with anything to save: {count:,} of {sample['episodes']:,}."]
    if _shows_share_with_saving(report):
        lines[0] += f' The column "of the {count:,}" is the share of those in which a policy is optimal.'
    if report.interval_withheld and any(score["recovered"] is not None for score in report.policies.values()):
        lines.append(f"No intervals: {report.interval_withheld}.")
    if sample["share_proven"] < 1:
        lines.append(
            f"The optimum is proven in {sample['share_proven']:.1%} of the episodes. In the others, scores are against "
            f"the best known cost. In total, the lower bound lies {sample['gap_to_bound']:.1%} below the best known."
        )
    for name, score in report.policies.items():
        if beaten := score["beats_best_known"]:
            lines.append(f"{name} beats the best known cost in {beaten:,} of the episodes.")
    return [*lines, *_whose_saving(report), *_on_budgets(report), *report.notes]


def _whose_saving(report: Scores) -> Iterator[str]:
    saving = report.saving
    if saving is None or (opened := saving.get("switches", saving["couplers"])) is None:
        return
    problem = report.task.problem
    switches = "couplers"
    if problem.switchable_lines:
        switches = "couplers and lines together" if problem.n_couplers else "lines"
    if not report.task.grid.n_converter:
        yield f"All of the saving belongs to the {switches}, as this grid has no converter."
        return
    start = (
        f"Of the best known saving over holding every set-point, {saving['converters']:z.1%} belongs to the converters"
    )
    if saving["gamma"] is None:
        yield f"{start}, and {opened:z.1%} to the {switches}. No action chooses γ here."
        return
    line = f"{start}, {opened:z.1%} to the {switches}, and {saving['gamma']:z.1%} to γ."
    if saving["gamma_of_opening"] is not None:
        part, proven = (f"{saving[key]:z.1%}" for key in ("gamma_of_opening", "gamma_of_opening_at_least"))
        opening = "opening them" if problem.switchable_lines else "opening couplers"
        line += f" Of what {opening} saves, γ has {part}{'' if part == proven else f' (at least {proven})'}."
    yield line


def _on_budgets(report: Scores) -> Iterator[str]:
    if budgets := sorted({lps for _, lps in report.budgets.values()}):
        lps = counted(budgets[0], "LP") if len(budgets) == 1 else "the LPs after its @"
        free = [name for name in report.episodes if name not in report.budgets and name != "do-nothing"]
        yield f"Each policy may take {lps} in an episode, steps included. Without a budget: {', '.join(free)}."
    for name, cut_off in report.cut_off.items():
        if cut_off.any() and name not in report.own:  # the user's own get a warning
            yield f"{name} was cut off in {counted(int(cut_off.sum()), 'episode')}."


def _pool_table(report: Scores) -> Table:
    rows = [
        (
            name,
            str(len(score["runs"])),
            share(score["recovered"]),
            interval(score["recovered_interval"]),
            interval(score["recovered_range"]),
            share(score["recovered_per_episode"]),
            interval(score["recovered_per_episode_interval"]),
        )
        for name, score in report.pools.items()
    ]
    header = ("pooled", "seeds", "recovered", "95 % interval", "the runs", "per episode", "95 % interval")
    return _without_empty_columns(Table(header, rows))


def shown_differences(report: Scores) -> list[dict[str, Any]]:
    """Those of the user's policies; without any, those among the baselines. Pairs with nothing to tell are left out."""
    own = {*report.own, *report.pooled}
    in_pools = {run for runs in report.pooled.values() for run in runs}  # their pool speaks for them
    pairs = [pair for pair in report.differences if pair["policy"] in own or not own]
    pairs = [pair for pair in pairs if in_pools.isdisjoint((pair["policy"], pair["against"]))]
    return [pair for pair in pairs if pair["difference"] is not None or pair["cheaper"] or pair["dearer"]]


def _difference_table(differences: Iterable[Mapping[str, Any]]) -> Table:
    rows = [
        (
            pair["policy"],
            pair["against"],
            share(pair["difference"]),
            interval(pair["interval"]),
            share(pair["per_episode"]),
            interval(pair["per_episode_interval"]),
            f"{pair['cheaper']:,}",
            f"{pair['dearer']:,}",
        )
        for pair in differences
    ]
    header = (
        "policy",
        "against",
        "recovers more",
        "95 % interval",
        "per episode",
        "95 % interval",
        "cheaper in",
        "dearer in",
    )
    return _without_empty_columns(Table(header, rows, 2))


def ac_remark(report: Scores) -> str:
    """How many operating points were not clean to begin with."""
    unclean = report.ac_sample["points_unclean_before_outage"]
    diverged = report.ac_sample["points_diverged_before_outage"]
    return (
        f"Operating points that are not clean under an AC power flow before any outage: {unclean:,} of "
        f"{report.sample['points']:,}. Those whose power flow does not converge: {diverged:,}."
    )


def ac_table(report: Scores) -> Table:
    """A row per policy, with the results of the AC check."""
    keys = ("share_converged", "share_clean", "share_clean_if_clean_before", "worst_loading")
    rows = [(name, *(figure(score["ac"][key], ".1%") for key in keys)) for name, score in report.policies.items()]
    header = ("policy", "AC converges", "AC clean", "if clean before", "worst AC loading")
    return _without_empty_columns(Table(header, rows))


def sections(report: Scores) -> list[Section]:
    """The whole report, but for its warnings."""
    parts: list[Section] = [headline(report), score_table(report), *remarks(report)]
    if report.pools:
        parts.append(_pool_table(report))
    if differences := shown_differences(report):
        parts.append(_difference_table(differences))
    if report.ac:
        parts += [ac_remark(report), ac_table(report)]
    if report.repaired:
        parts += report.repaired.sections()
    return parts


def as_text(parts: Iterable[Section]) -> str:
    """Sections as plain text, with the columns lined up."""

    def lined_up(table: Table) -> str:
        lines = [table.header, *table.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        sides = ["<" if column < table.text_columns else ">" for column in range(len(widths))]
        return "\n".join(
            "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True))
            for line in lines
        )

    return "\n\n".join(part if isinstance(part, str) else lined_up(part) for part in parts)


def as_markdown(parts: Iterable[Section], warnings: Iterable[str] = ()) -> str:
    """Sections as Markdown, below any warnings. No name of a run or a grid turns into markup."""

    def table_lines(table: Table) -> str:
        rule = ["---" if column < table.text_columns else "---:" for column in range(len(table.header))]
        lines = [map(_literal, table.header), rule, *(map(_literal, row) for row in table.rows)]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    def paragraph(text: str) -> str:
        # A sentence may start with a name, and a name like a list item, a rule or indented code.
        return re.sub(r"^(\d*)([-+=.])", r"\1\\\2", _literal(text).lstrip())

    blocks = [f"> **Warning:** {_literal(warning)}" for warning in warnings]
    blocks += [paragraph(part) if isinstance(part, str) else table_lines(part) for part in parts]
    return "\n\n".join(blocks) + "\n"


def _literal(text: str) -> str:
    on_one_line = "".join(character if character.isprintable() else " " for character in text)
    return html.escape(_MARKUP.sub(r"\\\g<0>", on_one_line), quote=False)
