"""Options that several commands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path, readable=False)

folder = click.argument("folder", metavar="DIR", type=PATH)
overrides = click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a key, as in stop.cov=0.025."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document and nothing else.")
quiet = click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
workers = click.option("--workers", type=click.IntRange(min=1), metavar="N", help="How many to run at once.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run them on this dask.distributed scheduler.")
strict = click.option("--strict", is_flag=True, help="Exit 4 in place of 0 if there is a warning.")
