"""The demo's view of results as they arrive."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from osmc.cli import console
from osmc.schemas.results import EssEvent, PosteriorEvent, ResultEvent
from osmc.surveillance.report import verdict

_ROWS = 15
_LOG_ROWS = 4
_LOG_STEPS = 8


class LiveTable:
    """Each stream's newest results. Where stderr is no terminal, they are logged now and then."""

    def __init__(self, streams: Iterable[str], batches: int) -> None:
        self._streams = sorted(set(streams))
        self._shown = self._streams[: _ROWS if console.stderr.is_terminal else _LOG_ROWS]
        self._posteriors: dict[str, PosteriorEvent] = {}
        self._ess: dict[str, EssEvent] = {}
        self._done, self._batches = 0, batches

    def take(self, events: Iterable[ResultEvent]) -> None:
        for event in (event for event in events if event.stream in self._shown):
            if isinstance(event, PosteriorEvent):
                before = self._posteriors.get(event.stream, event)
                self._posteriors[event.stream] = max(event, before, key=lambda e: e.date)
            elif isinstance(event, EssEvent):
                earlier = self._ess.get(event.stream, event)
                self._ess[event.stream] = max(event, earlier, key=lambda e: e.date)

    def finish_batch(self) -> None:
        self._done += 1
        due = self._done * _LOG_STEPS % self._batches < _LOG_STEPS
        if due and not console.stderr.is_terminal:
            width = max(map(len, self._shown))
            for stream, date, count, rt, ess, status in self._rows():
                console.note(
                    f"{self._done / self._batches:4.0%}  {stream:{width}}  {date}  "
                    f"value {count:>6}  Rt {rt}  ESS {ess:>7}  {status}"
                )

    @contextmanager
    def showing(self) -> Iterator[None]:
        if not console.stderr.is_terminal:
            yield
            return
        with Live(self, console=console.stderr, refresh_per_second=8, redirect_stdout=False):
            yield

    def __rich__(self) -> Group:
        table = Table(box=None, pad_edge=False)
        for heading in ("stream", "date", "value", "Rt (95%)", "ESS", "status"):
            numeric, wraps = heading in ("value", "ESS"), heading == "stream"
            table.add_column(heading, justify="right" if numeric else "left", no_wrap=not wraps)
        for row in self._rows():
            table.add_row(*map(console.plain, row))
        if hidden := len(self._streams) - len(self._shown):
            table.add_row(f"and {hidden:,} more")
        return Group(table, ProgressBar(self._batches, self._done, width=40))

    def _rows(self) -> Iterator[tuple[str, ...]]:
        for stream in self._shown:
            if (event := self._posteriors.get(stream)) is None:
                continue
            fit = event.signals.get("cases") or next(iter(event.signals.values()), None)
            ess = self._ess.get(stream)
            yield (
                stream,
                str(event.date),
                verdict.count(fit),
                verdict.interval(event.rt),
                f"{ess.ess:.0f}/{ess.n_theta}" if ess else "-",
                event.status,
            )
