"""Describes the installed gflux's public names, arguments, flags and keys; prints them as JSON."""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module

PACKAGES = ("gflux", "gflux.flows", "gflux.view")


def _arguments(function):
    """[name, kind, default] for each argument; the default is None where there is none."""
    found = inspect.signature(getattr(function, "fn", function)).parameters.values()
    return [[a.name, a.kind.name, _default(a.default)] for a in found]


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    return type(value).__name__ if dataclasses.is_dataclass(value) else repr(value)


def python_names():
    """Each public name with its arguments, or None if it cannot be called."""
    names = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            names[path] = _arguments(value) if callable(value) and not is_error else None
            if inspect.isclass(value) and not is_error:
                for member, entry in inspect.getmembers(value):
                    if not member.startswith("_"):
                        is_method = inspect.isroutine(entry)
                        names[f"{path}.{member}"] = _arguments(entry) if is_method else None
    return names


def _flags(parser, command):
    flags, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                flags |= _flags(inner, f"{command} {name}")
            continue
        position += not action.option_strings
        for flag in action.option_strings or [f"#{position}"]:
            choices = sorted(map(str, action.choices)) if action.choices else None
            flags[f"{command} {flag}"] = [action.nargs, action.required, choices]
    return flags


def command_flags():
    """Each flag and positional argument: how many values, whether it is required, its choices."""
    from gflux.cli.main import COMMANDS, _parser

    flags = {}
    for name in COMMANDS:
        commands = _parser(name)._subparsers._group_actions[0]
        flags |= _flags(commands.choices[name], name)
    return flags


def case_keys():
    """The keys of each table of the case file, by the table's title."""
    import gflux.case.case  # noqa: F401 (defines every table)
    from gflux.case.keys import CaseTable

    tables, waiting = {}, CaseTable.__subclasses__()
    for table in waiting:
        waiting += table.__subclasses__()
        if dataclasses.is_dataclass(table) and hasattr(table, "title"):
            tables[table.title] = sorted({*tables.get(table.title, ()), *table.keys()})
    return tables


if __name__ == "__main__":
    parts = {"python": python_names(), "commands": command_flags(), "keys": case_keys()}
    print(json.dumps(parts, sort_keys=True).replace('], "', '],\n"').replace('null, "', 'null,\n"'))
