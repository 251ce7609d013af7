"""The `values` of a discrete or empirical distribution: a list, or a column of a table."""

from typing import Any

from sbed.problem.errors import Invalid
from sbed.spec import fields
from sbed.spec.document import Key
from sbed.spec.reader import Reader


def read_sample(reader: Reader, key: Key, raw: Any, *, from_file: bool) -> tuple[float, ...]:
    """Empty after a fault."""
    with reader.at(*key):
        if not isinstance(raw, list) or not raw:
            raise Invalid("must be a list of numbers", "write [first, second, ...]")
        return tuple(fields.fixed_number(item, reader.constants) for item in raw)
    return ()
