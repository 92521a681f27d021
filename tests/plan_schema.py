"""Not a test: prints the JSON Schema of plan files, from the types that read and write them.

After a change of the format, run `python tests/plan_schema.py > docs/plan.schema.json`.
"""

import json

import msgspec
import numpy as np

from softsplit.cases.ac_data import AcData
from softsplit.cases.columns import columns_of
from softsplit.cases.curves import MAX_POINTS, CurveColumn
from softsplit.cases.grid import Grid
from softsplit.oracle.model.plan_format import StoredSolution
from softsplit.oracle.model.solution import FORMAT_VERSION

JSON_TYPES = {np.float64: "number", np.int64: "integer", np.str_: "string"}
TEXTS = {"type": "array", "items": {"type": "string"}}
ABOVE_ZERO = {"type": "number", "exclusiveMinimum": 0}
NUMBER_OR_NULL = {"type": ["number", "null"]}


def column_schema(column):
    entry = {"type": JSON_TYPES[column.dtype] if column.blank is None else ["number", "null"]}
    if column.width is not None:
        entry = {"type": "array", "items": entry, "minItems": column.width, "maxItems": column.width}
    description = f"One entry for each {column.table}."
    if isinstance(column, CurveColumn):
        point = {"type": "array", "items": entry, "minItems": 3, "maxItems": 3}
        entry = {"type": "array", "items": point, "maxItems": MAX_POINTS}
        description += " It lists points of P, Qmin and Qmax."
    if column.into is not None:
        description += f" It is a 0-based position in the {column.into} table."
    if column.blank is not None:
        description += f" null stands for {column.blank}."
    return {"description": description, "type": "array", "items": entry}


def tables_schema(holder, required, optional):
    """A grid or its AC data: the columns that the class declares, beside some single values."""
    columns = {column.name: column_schema(column) for column in columns_of(holder)}
    always = [column.name for column in columns_of(holder) if not column.is_optional]
    return {"type": "object", "properties": required | columns | optional, "required": [*required, *always]}


def plan_schema():
    types = msgspec.json.schema(StoredSolution)["$defs"]
    for definition in types.values():
        definition["description"] = definition["description"].split("\n\n")[0]
    plan = types.pop("StoredSolution")
    keys = plan["properties"]

    # What the types leave to `read_json`, `Grid`, `Problem.define` and the checks after them.
    stamp = {"format": {"const": "softsplit-plan"}, "format_version": {"enum": list(range(1, FORMAT_VERSION + 1))}}
    ac_data = tables_schema(AcData, {"base_mva": ABOVE_ZERO, "dc_poles": {"enum": [1, 2]}}, {})
    header = {"name": {"type": "string"}, "cost_error": {"type": "number", "minimum": 0}, "notes": TEXTS}
    scales = {"load_scale": {"type": "number", "minimum": 0}, "rating_scale": ABOVE_ZERO}
    keys["grid"] = tables_schema(Grid, header, {"ac": ac_data, "assumed_limit_mw": ABOVE_ZERO} | scales)
    keys["settings"] |= {"properties": {"contingencies": TEXTS}, "required": ["contingencies"]}
    keys["options"] |= {"properties": {"gap": NUMBER_OR_NULL, "time_limit": NUMBER_OR_NULL}}
    for name in ("StoredPlan", "StoredAcDispatch"):
        types[name]["properties"]["sections"]["additionalProperties"]["additionalProperties"] = {"enum": [1, 2]}
    types["Comparison"]["properties"] |= dict.fromkeys(("cost_of_security", "saving", "saving_share"), NUMBER_OR_NULL)
    for name in ("Comparison", "LeftOut"):
        types[name]["required"] = [
            key for key in types[name]["properties"] if key not in ("is_score", "without_splitting")
        ]

    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **plan,
        "title": "softsplit plan",
        "properties": stamp | keys,
        "required": [*stamp, *plan["required"]],
        "$defs": types,
    }


if __name__ == "__main__":
    print(json.dumps(plan_schema(), indent=1))
