"""A sweep's curve in words and as a table."""

from collections.abc import Mapping
from typing import Any

from sbed.report import text
from sbed.report.tables import Table, table_of
from sbed.store.reading import StoredRun

Entry = Mapping[str, Any]


def period(sweep: Entry) -> str:
    """To which value or steps the headline's probability refers."""
    over, stated = sweep["over"], text.number(sweep["stated"], 10)
    if not sweep["renewed"]:
        return f"at {over} = {stated}"
    if sweep["judge"] == "annual":
        return f"in {over} {stated} alone, having survived until then"
    return f"from {over} {text.number(sweep['points'][0]['value'], 10)} to {stated}, cumulative"


def crossings(sweep: Entry, target: float) -> str:
    over, points = sweep["over"], sweep["points"]
    span = f"for {over} from {text.number(points[0]['value'], 6)} to {text.number(points[-1]['value'], 6)}"
    if not sweep["crossings"]:
        side = "below" if points[0]["pf"]["mean"] <= target else "above"
        near = [point["value"] for point in points if point["pf"]["lower"] <= target <= point["pf"]["upper"]]
        doubt = f", but too close to call at {text.listing([text.number(x) for x in near], 3)}" if near else ""
        return f"none: pf is {side} the target {span}{doubt}"
    places = [
        f"{text.number(each['value'])} (95% interval {text.number(each['lower'])} to {text.number(each['upper'])})"
        for each in sweep["crossings"]
    ]
    side = sweep["crossings"][0]["met"]
    if len(places) == 1:
        return f"{over} = {places[0]}; the target is met {side} it"
    return f"{len(places)} crossings, at {over} = {text.listing(places)}; the target is met just {side} the first"


def kinds(sweep: Entry) -> list[str]:
    """With renewed variables: the judged probability, and the other once the run has stopped."""
    given = [key for key in ("cumulative", "annual") if key in sweep["points"][0]]
    return sorted(given, key=lambda key: key != sweep["judge"])


def points(run: StoredRun) -> Table:
    if not (sweep := run.result.get("sweep")):
        return Table("", (), ())
    columns = {key: f"{key.capitalize()} pf" for key in kinds(sweep)} or {"pf": "pf"}
    rows = [
        [text.number(point["value"], 6), *(text.with_interval(point[key]) for key in columns)]
        for point in sweep["points"]
    ]
    header = [sweep["over"], *(f"{label} (95% interval)" for label in columns.values())]
    return table_of(f"The curve over {sweep['over']}", header, rows)
