"""Reads the files of deploy/, and the command lines in them."""

import subprocess

import yaml
from typer.main import get_command

from ctbn_stream.cli.main import app
from ctbn_stream.config.load import load_config
from deploy.generate import DEPLOY


def read(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def succeed(*command):
    """The command's output and errors. It must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def config_from(arguments, file=None):
    """Parses a command line as the program does, with `file` in place of the one it names."""
    command, arguments = get_command(app), list(arguments)
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    options = command.make_context("ctbn-stream", arguments).params
    assert bool(options["config_file"]) == bool(file)
    return load_config(file, options["assignments"] or ())
