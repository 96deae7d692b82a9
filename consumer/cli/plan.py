"""`matsketch plan`: what a config will cost."""

import sys
from typing import Annotated

import typer

from consumer.cli.common import ConfigOption, JsonOption, Role


def command(
    config: ConfigOption,
    partitions: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many partitions one worker reads.")
    ] = 1,
    role: Annotated[
        Role,
        typer.Option(help="The process to check against memory_limit."),
    ] = Role.all,
    as_json: JsonOption = False,
) -> None:
    """Check a config, and show sketch sizes, memory and state-topic traffic."""
    import msgspec

    from consumer.estimates.loading import load_config
    from consumer.estimates.sizing import check_memory, make_plan

    settings = load_config(config)
    plan = make_plan(settings, partitions)
    if as_json or not sys.stdout.isatty():
        print(msgspec.json.encode(plan).decode())
    else:
        from rich.console import Console, Group

        from consumer.cli.plan_tables import plan_view

        Console().print(Group(*plan_view(plan)))
    check_memory(settings, role, partitions)
