"""The ``jrp`` command. Each subcommand imports what it needs when it runs, so that ``--help`` is instant."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from jrp_buyer.commands import add_buyer_commands
from jrp_lib.errors import InputError, JRPError

_SHIELD = "\0"  # no command line can hold it


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 when done, 2 for bad input or a limit exceeded, and 1 for any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)  # importing and compiling make millions of objects, and next to no garbage
    try:
        arguments = _parser().parse_args(_shield_values(sys.argv[1:] if argv is None else argv))
        arguments.command(arguments)
        sys.stdout.flush()
    except JRPError as error:
        print(f"jrp: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, SystemError) as error:
        if not _is_interrupt(error):
            raise
        print("jrp: interrupted.", file=sys.stderr)
        return 1
    except MemoryError:
        print("jrp: error: out of memory. Use fewer items or periods.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `jrp ... | head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C that lands as compiled code returns is wrapped in a ``SystemError``."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__cause__))


def _run(arguments: argparse.Namespace) -> None:
    from jrp_lib.runs.execution import run_notebooks

    run_notebooks(arguments.notebooks, arguments.parameter, arguments.parameter_file, arguments.out)


def _sweep(arguments: argparse.Namespace) -> None:
    from jrp_lib.runs.sweep import sweep

    parallel = {"workers": arguments.workers, "scheduler": arguments.scheduler}
    sweep(arguments.notebook, arguments.parameter or (), arguments.parameter_file, arguments.out, **parallel)


def _shield_values(argv: Sequence[str]) -> list[str]:
    """Mark each VALUE of ``-p NAME VALUE``, as argparse takes ``-1e-3`` or ``-draft`` for an option."""
    words = list(argv)
    for place in range(2, len(words)):
        if words[place - 2] == "-p" and words[place] not in ("-p", "-f") and not words[place].startswith("--"):
            words[place] = _SHIELD + words[place]
    return words


def _unshield(word: str) -> str:
    return word.removeprefix(_SHIELD)


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, like any other bad input."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.replace(_SHIELD, '')}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jrp", description="Plan joint replenishment under uncertain demand.")
    parser.add_argument("--version", action="version", version=f"jrp {metadata.version('jrp-lib')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(function: Any, description: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(function.__name__.lstrip("_"), help=description, description=description)
        subparser.set_defaults(command=function)
        return subparser

    add_buyer_commands(command)
    run = command(_run, "Execute notebooks, with other parameters if you wish.")
    add = run.add_argument
    add("notebooks", metavar="NOTEBOOK", nargs="*", help="a number such as 03, a name or a path (default: all)")
    _add_run_options(run, "set a parameter")

    sweep = command(_sweep, "Execute a notebook for every combination of parameters, and tabulate its results.")
    add = sweep.add_argument
    add("notebook", metavar="NOTEBOOK", help="a number such as 03, a name or a path")
    _add_run_options(sweep, 'the values to try, as "[1, 2]", or one value for every run')
    add("--workers", metavar="N", type=int, help="processes that share the runs (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to share the runs on")
    return parser


def _add_run_options(parser: argparse.ArgumentParser, meaning: str) -> None:
    add = parser.add_argument
    add("-p", dest="parameter", metavar=("NAME", "VALUE"), nargs=2, type=_unshield, action="append", help=meaning)
    add("-f", dest="parameter_file", metavar="PARAMS.yaml", type=Path, help="read parameters from a file")
    add("--out", metavar="DIR", type=Path, required=True, help="folder for the executed notebooks and their files")
