"""The commands that vary the inputs."""

import typer

commands = typer.Typer()
