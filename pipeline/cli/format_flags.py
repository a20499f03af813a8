"""The flags that say how messages are read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from shiftwatch.topics.formats.settings import FormatSettings


def variable_of(name: str) -> str:
    return f"SHIFTWATCH_{name.upper().replace('-', '_')}"


def _flag(name: str, metavar: str | None, text: str) -> Any:
    variable = variable_of(name.partition("/")[0])
    return typer.Option(
        f"--{name}",
        metavar=metavar,
        help=text,
        envvar=variable,
        show_default=False,
        rich_help_panel="Messages",
    )


@dataclass(frozen=True)
class FormatFlags:
    format: Annotated[
        str,
        _flag(
            "format",
            "FORMAT",
            "auto (the default), json, telegraf, influx, kepware, opcua, sparkplug, umh, senml, prometheus, "
            "sitewise, collectd or avro (which takes Protobuf from a registry too).",
        ),
    ] = "auto"
    schema: Annotated[Path | None, _flag("schema", "FILE.avsc", "The schema of Avro messages.")] = None
    schema_registry: Annotated[
        str | None,
        _flag("schema-registry", "URL", "Where to get schemas: `https://USER:PASSWORD@HOST`."),
    ] = None
    readings_path: Annotated[
        str | None, _flag("readings-path", "PATH", "The array or object that holds a message's readings.")
    ] = None
    sensor_path: Annotated[
        list[str] | None,
        _flag("sensor-path", "PATH", "The sensor's name, or `@key` or `@topic`. Repeat it to join several."),
    ] = None
    time_path: Annotated[
        str | None, _flag("time-path", "PATH", "The time, as in `meta.sampled`, or `@kafka`.")
    ] = None
    value_path: Annotated[str | None, _flag("value-path", "PATH", "The value.")] = None
    quality_path: Annotated[str | None, _flag("quality-path", "PATH", "The quality code.")] = None
    good_quality: Annotated[
        list[str] | None,
        _flag(
            "good-quality",
            "CODE",
            "A quality code that means good, or `any`. Repeatable.",
        ),
    ] = None
    full_names: Annotated[
        bool, _flag("full-names", None, "Put the Sparkplug node or the OPC UA publisher before each name.")
    ] = False
    device_path: Annotated[
        list[str] | None,
        _flag(
            "device-path",
            "PATH",
            "Put this before each name, in any format: a path, `@key`, `@topic` or `@header:NAME`. "
            "`none` leaves out the device that an envelope or a nested object names. Repeatable.",
        ),
    ] = None
    node_ids: Annotated[
        bool | None,
        _flag(
            "node-ids/--display-names",
            None,
            "Name OPC UA samples by only their NodeId, or only their DisplayName.",
        ),
    ] = field(default=None, metadata={"off": "--display-names"})

    def settings(self, timezone: str | None = None, day_first: bool | None = None) -> "FormatSettings":
        """The settings, checked, so that a wrong flag stops a command before it starts any work."""
        from shiftwatch.topics.formats.settings import FormatSettings
        from shiftwatch.topics.formats.table import decoder_for

        settings = FormatSettings(
            format=self.format.strip().lower(),
            timezone=timezone,
            day_first=day_first,
            schema=self.schema,
            schema_registry=self.schema_registry or None,
            readings_path=self.readings_path,
            sensor_paths=tuple(self.sensor_path or ()),
            time_path=self.time_path,
            value_path=self.value_path,
            quality_path=self.quality_path,
            good_qualities=tuple(self.good_quality or ()),
            full_names=self.full_names,
            device_paths=tuple(self.device_path or ()),
            node_ids=self.node_ids,
        )
        decoder_for(settings, "")
        return settings
