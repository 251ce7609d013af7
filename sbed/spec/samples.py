"""The `values` of a discrete or empirical distribution: a list, or a column of a table."""

from typing import Any

from sbed.problem import limits
from sbed.problem.errors import Invalid
from sbed.problem.expressions.expression import Expression
from sbed.spec import fields
from sbed.spec.document import Key
from sbed.spec.reader import Reader
from sbed.spec.schema import SampleSpec
from sbed.spec.tables.rows import Layout


def read_sample(reader: Reader, key: Key, raw: Any, *, from_file: bool) -> tuple[float, ...]:
    """`key` is (section, name, "values"). Empty after a fault."""
    with reader.at(*key):
        if from_file and isinstance(raw, str | dict):
            spec = reader.section(SampleSpec, key, {"file": raw} if isinstance(raw, str) else raw)
            return _column(reader, key, spec) if spec else ()
        if not isinstance(raw, list) or not raw:
            raise Invalid("must be a list of numbers", "write [first, second, ...]")
        return tuple(fields.fixed_number(item, reader.constants) for item in raw)
    return ()


def _column(reader: Reader, key: Key, spec: SampleSpec) -> tuple[float, ...]:
    section, name = map(str, key[:2])
    source = " | ".join([name, spec.file, spec.sheet or "", spec.column or name, spec.decimal or ""])
    if reader.stored_samples is None:
        units = {name: str(reader.tree[section][name].get("unit") or "")}
        headers = {name: spec.column} if spec.column else {}
        layout = Layout(name, (), headers, units, spec.decimal, spec.sheet, limits.DATA_LINES, is_sample=True)
        rows = reader.table_rows(key, spec.file, layout, lambda: Expression.of(0))
        reader.samples[source] = tuple(row.value for row in rows.values())
    elif source in reader.stored_samples:
        reader.samples[source] = tuple(reader.stored_samples[source])
    else:
        raise Invalid("the run was not started with this column", "start a new run to change a distribution")
    return reader.samples[source]
