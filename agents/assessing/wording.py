"""An assessment's summary in words, for the terminal and the page alike."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from softsplit.agents.assessing.study import HOW_TO_GIVE_A_LAYOUT, NO_LAYOUT
from softsplit.oracle.model.wording import counted, joined, megawatts, whole_dollars

Summary = Mapping[str, Any]

_DISPATCH = {
    "schedule": "as scheduled",
    "economic": "economic",
    "case": "as in the file",
    "plan": "as planned",
    "repaired": "as planned and repaired in AC",
}
_LAYOUT = {"sections": "the given sections", "plan": "the plan's", NO_LAYOUT: "none, so couplers stay closed"}
#: So many points get a note of their own. `points.csv` has them all.
_MOST_NOTES = 3


def facts(summary: Summary) -> dict[str, str]:
    """What was assessed."""
    kinds = Counter(_DISPATCH[point["dispatch"]] for point in summary["points"] if point["dispatch"])
    dispatch = joined([f"{count:,} {kind}" if len(kinds) > 1 else kind for kind, count in kinds.items()])
    found = {
        "Mode": summary["mode"],
        "Operating points": f"{len(summary['points']):,}",
        "Contingencies": f"{summary['n_contingencies']:,}",
        "Dispatch": dispatch,
    }
    if layout := summary["layout"]:
        found["Layout"] = _LAYOUT.get(layout) or f"random, from seed {layout.split()[-1]}"
    if summary["max_open"] is not None:
        found["Most open"] = str(summary["max_open"])
    return {name: text for name, text in found.items() if text}


def verdict(summary: Summary) -> list[str]:
    """What was found, in a few sentences."""
    totals = summary["totals"]
    if not totals["assessed"]:
        return []
    pairs = counted(totals["assessed"], "pair")
    lines = [
        f"Of {pairs} of a point and a contingency, {totals['need_action']:,} need an action: "
        f"{totals['switch']:,} open a switch, and {totals['shed']:,} shed load."
    ]
    if totals["need_action"] > totals["no_action_found"]:
        cost = f"Their costs add up to {whole_dollars(totals['cost'])}"
        saving = f", which is {whole_dollars(totals['saving'])} less than with every switch closed"
        lines.append(cost + (saving if totals["saving"] >= 1 else "") + ".")
        proof = "Each is proven the cheapest in the DC model."
        if totals["unproven"]:
            bound = whole_dollars(totals["lower_bound"])
            proof = f"All but {totals['unproven']:,} are proven the cheapest. The lower bounds add up to {bound}."
        lines.append(proof)
    if summary["ac"]:
        lines.append(
            f"In AC, {totals['ac_clean_as_it_stands']:,} pairs are clean with the DC model's action as it stands. "
            f"After the repair {totals['ac_clean_repaired']:,} are, for {whole_dollars(totals['ac_cost'])} in all."
        )
    return lines


def notes(summary: Summary) -> list[str]:
    """What a reader must know before relying on the results."""
    totals = summary["totals"]
    points = summary["points"]
    found = []
    if not summary["finished"]:
        total = summary["n_contingencies"] * sum(not point["failed"] for point in points)
        found.append(f"The assessment is not finished: it has {totals['assessed']:,} of {total:,} pairs.")
    if summary["layout"] == NO_LAYOUT:
        found.append(f"Nothing says what is on which bus-bar, so all couplers stay closed. {HOW_TO_GIVE_A_LAYOUT}")
    found += _point_notes([point for point in points if point["failed"]], "is not assessed", "are not assessed")
    strained = [point for point in points if point["dispatch"] and point["note"]]
    found += _point_notes(strained, "starts beyond a limit", "start beyond a limit")
    if totals["no_action_found"]:
        found.append(f"For {counted(totals['no_action_found'], 'pair')} no action was found. Their cost is left empty.")
    if totals["above_short_term"]:
        pairs = counted(totals["above_short_term"], "pair")
        found.append(f"In {pairs} a branch is above its short-term limit before the action. No cost includes that.")
    if summary["ac"] and (unclean := totals["assessed"] - totals["ac_clean_repaired"]):
        found.append(f"For {counted(unclean, 'pair')} the repair found no action that is clean in AC.")
    adjusted_mw = [point["adjusted_mw"] for point in points]
    if min(adjusted_mw) < 0:
        found.append(
            f"The DC model has no losses, so outputs are scaled down, by up to {megawatts(-min(adjusted_mw))}."
        )
    if max(adjusted_mw) > 0:
        found.append(f"Outputs that fall just short of the load are raised, by up to {megawatts(max(adjusted_mw))}.")
    return found


def _point_notes(points: list[Summary], one: str, several: str) -> list[str]:
    if len(points) <= _MOST_NOTES:
        return [f"Point {point['point']} {one}. {point['note']}" for point in points]
    first = points[0]
    labels = joined([point["point"] for point in points])
    return [f"Points {labels} {several}; points.csv says why. At {first['point']}: {first['note']}"]
