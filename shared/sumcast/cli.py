"""The `sumcast` command. Subcommands come from entry points and load only when called."""

import os
import sys
from importlib.metadata import entry_points

from sumcast import __version__
from sumcast.core.errors import InputError, did_you_mean
from sumcast.system.process import collect_garbage_rarely

_SUMMARIES = {
    "demo": "Simulate a synthetic wind and PV federation.",
    "simulate": "Backtest a federation, running every node.",
    "audit": "Measure what each party could recover from what it receives.",
    "reconcile": "Reconcile one owner's table of forecasts, with no network.",
    "inspect": "Show how a data file is read.",
    "init": "Write ready folders for a pilot.",
    "ca": "Run the consortium's certificate authority.",
    "agent": "Set up, run and look at a plant's node.",
    "coordinator": "Set up, run and look at the aggregator's node.",
}


def main() -> None:
    """Run a subcommand. Bad input ends in one message and exit code 2."""
    # Matrices here are small and nodes share machines, so thread pools only contend.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    collect_garbage_rarely()
    try:
        _dispatch(sys.argv[1:])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)


def _dispatch(arguments: list[str]) -> None:
    commands = {point.name: point for point in entry_points(group="sumcast.commands")}
    name = arguments[0] if arguments else "--help"
    if name in ("--help", "-h"):
        print("Usage: sumcast COMMAND [--help] ...\n\nCommands:")
        for command in dict.fromkeys([*_SUMMARIES, *commands]):
            print(f"  {command:<13}{_SUMMARIES.get(command, '')}")
    elif name == "--version":
        print(f"sumcast {__version__}")
    elif name in commands:
        from typer.main import get_command

        app = commands[name].load()
        get_command(app).main(arguments[1:], prog_name=f"sumcast {name}")
    else:
        cure = did_you_mean(name, commands, otherwise="See `sumcast --help`.")
        raise InputError(f"there is no command {name!r}. {cure}")
