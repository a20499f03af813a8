"""Groups of flags that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

Group = TypeVar("Group")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show each dataclass parameter of a command to typer as the flags that its fields declare."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(groups[parameter.name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def grouped(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    grouped.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    grouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return grouped


def given_flags(*groups: Any) -> dict[str, Any]:
    """Those that differ from their defaults, as keys of a plant file."""
    pairs = ((field, getattr(group, field.name)) for group in groups for field in dataclasses.fields(group))
    given = {field.name: value for field, value in pairs if value not in (field.default, [], "")}
    return {
        name: str(value.absolute()) if isinstance(value, Path) else value for name, value in given.items()
    }


def filled(group: Group, options: Mapping[str, Any]) -> Group:
    """With the options of a plant file or a model in place of the flags that were not given."""
    flags: Any = group
    taken = {
        name: options[name] for name in vars(group).keys() - given_flags(group).keys() if name in options
    }
    if "schema" in taken:
        taken["schema"] = Path(taken["schema"])
    return dataclasses.replace(flags, **taken)  # type: ignore[no-any-return]


def arguments_of(*groups: Any) -> list[str]:
    """The same flags again, for a command that we start. Each field is named after its flag."""
    words = []
    for field, value in ((f, getattr(group, f.name)) for group in groups for f in dataclasses.fields(group)):
        flag = f"--{field.name.replace('_', '-')}"
        if isinstance(value, bool):
            words += [flag] if value else [field.metadata["off"]] if field.metadata else []
        elif value is not None:
            words += [f"{flag}={one}" for one in (value if isinstance(value, list) else [value])]
    return words
