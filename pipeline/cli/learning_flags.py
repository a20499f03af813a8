"""The flags of the commands that learn by themselves."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.wording import plain

if TYPE_CHECKING:
    from shiftwatch.pipeline.learning.schedule import Schedule


def _flag(variable: str, text: str) -> Any:
    return typer.Option(metavar="TIME", envvar=variable, help=text, rich_help_panel="Learning")


@dataclass(frozen=True)
class LearningFlags:
    learn_for: Annotated[
        str | None,
        _flag(
            "SHIFTWATCH_LEARN_FOR", "The history that a first model, or a new machine, needs. Default: 1d."
        ),
    ] = None
    relearn_every: Annotated[
        str | None,
        _flag("SHIFTWATCH_RELEARN_EVERY", "How often the whole plant is learned again. Default: 7d."),
    ] = None

    history: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            envvar="SHIFTWATCH_HISTORY",
            help="A recording of the plant's past, to learn from along with the topic. Repeatable.",
            rich_help_panel="Learning",
        ),
    ] = None

    def with_files_among(self, more: list[str] | None) -> tuple[Self, list[str]]:
        """`--history a.csv b.csv` reads as two files, as `--topic a b` does as two topics. And the topics."""
        files = [word for word in more or () if self.history and Path(word).is_file()]
        paths = [*(self.history or ()), *map(Path, files)]
        for path in (path for path in paths if not path.is_file()):
            raise InputError(f"--history: {plain(str(path))} is no file. Check the path.")
        return replace(self, history=paths or None), [word for word in more or () if word not in files]

    def schedule(self) -> "Schedule":
        from shiftwatch.pipeline.learning.schedule import Schedule

        return Schedule.given(self.learn_for, self.relearn_every)
