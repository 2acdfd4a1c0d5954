"""The commands that show, make and check objectives."""

import typer

from optdesign.cli import options
from optdesign.cli.console import write_blocks, write_json
from optdesign.output.document import Facts

commands = typer.Typer()


@commands.command()
def objectives(plugins: options.Plugins = None, as_json: options.Json = False) -> None:
    """List the registered objectives."""
    from optdesign.registry import Registry

    found = Registry(plugins or []).objectives
    if as_json:
        write_json({"objectives": [{"name": name, "description": each.description} for name, each in found.items()]})
    else:
        write_blocks([Facts([(name, each.description) for name, each in found.items()])])
