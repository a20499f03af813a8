"""The table of formats."""

from shiftwatch.detectors.errors import InputError
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.gateways.collectd import Collectd
from shiftwatch.topics.formats.gateways.kepware import Kepware
from shiftwatch.topics.formats.gateways.opcua import OpcUa
from shiftwatch.topics.formats.gateways.prometheus import Prometheus
from shiftwatch.topics.formats.gateways.senml import SenMl
from shiftwatch.topics.formats.gateways.sitewise import SiteWise
from shiftwatch.topics.formats.gateways.umh import Umh
from shiftwatch.topics.formats.influx.line_protocol import InfluxLines
from shiftwatch.topics.formats.influx.telegraf import Telegraf
from shiftwatch.topics.formats.plain_json.reader import PlainJson
from shiftwatch.topics.formats.schemas.framing import SchemaFramed
from shiftwatch.topics.formats.settings import KAFKAS_TIME, FormatSettings
from shiftwatch.topics.formats.source_decoder import SourceDecoder
from shiftwatch.topics.formats.sparkplug.reader import Sparkplug
from shiftwatch.topics.values.findings import Findings

# Under `auto`, a message goes to the first format that claims it.
FORMATS: dict[str, type[Format]] = {
    "telegraf": Telegraf,
    "kepware": Kepware,
    "opcua": OpcUa,
    "umh": Umh,
    "senml": SenMl,
    "prometheus": Prometheus,
    "sitewise": SiteWise,
    "collectd": Collectd,
    "avro": SchemaFramed,
    "sparkplug": Sparkplug,
    "influx": InfluxLines,
    "json": PlainJson,
}


def decoder_for(settings: FormatSettings, topic: str, *, units: bool = False) -> SourceDecoder:
    """A decoder for one partition of a topic, or for a dump. Raises InputError for unsound settings.

    With `units`, it gathers the sensors' units in its `findings`.
    """
    if settings.format == "auto":
        # Paths say how the user's JSON is to be read, whatever it looks like.
        names = [name for name, kind in FORMATS.items() if not (settings.has_paths and kind.is_fixed_json)]
    elif settings.format not in FORMATS:
        raise InputError(
            f"--format: {settings.format!r} is not a format. Choose from auto, {', '.join(FORMATS)}."
        )
    elif settings.has_paths and not FORMATS[settings.format].takes_paths:
        raise InputError(f"--format {settings.format} takes no paths. Leave them out, or pass --format json.")
    else:
        names = [settings.format]
    for flag, value, takers in (
        ("--full-names", settings.full_names or None, ("opcua", "sparkplug")),
        ("--node-ids or --display-names", settings.node_ids, ("opcua",)),
        ("--schema", settings.schema, ("avro",)),
    ):
        if value is not None and set(takers).isdisjoint(names):
            given = "paths" if settings.format == "auto" else f"--format {settings.format}"
            raise InputError(f"{flag} is for {' and '.join(takers)} messages. Leave out that or the {given}.")
    findings = Findings(units={} if units else None)
    findings.expected = frozenset(["time"] if settings.time_path == KAFKAS_TIME else [])
    return SourceDecoder({name: FORMATS[name] for name in names}, settings, topic, findings)
