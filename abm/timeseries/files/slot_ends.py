"""Whether times mark the ends of their slots, where neither the header nor the user says so."""

from abm.timeseries.files.catalog import Entry
from abm.timeseries.files.relations import MOST_SERIES, readings_and_amounts
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stamps import DAY, HOUR
from abm.timeseries.files.timeline import Timeline
from abm.timeseries.files.vocabulary import END_NOTE, START_WORD


def find_ends(timelines: list[Timeline], entries: list[Entry], spec: FileSeries, warnings: list[str]) -> None:
    """Set `marks_end` where a file shows it, with a warning that gives the reason."""
    for timeline in undecided(timelines, spec):
        stamps = _beside_readings(timeline, entries, spec)
        first, step, last = _span(timeline)
        titles = timeline.notes[: len(timeline.table.above)]
        if stamps == {"start"}:
            continue
        if stamps == {"end"} and not START_WORD.search(timeline.header):
            reason = "has amounts that are each row's meter reading less the one before"
        elif any(END_NOTE.search(line) and not START_WORD.search(line) for line in titles):
            reason = "has a note that times mark the slot's end"
        elif step and first % DAY == step and last % DAY == 0:
            reason = "starts one step after midnight and ends at midnight"
        else:
            warnings += doubts(timeline)
            continue
        timeline.marks_end = True
        warnings.append(
            f"{timeline.table.name} {reason}, so each time is read as its slot's end. "
            "Confirm it with `stamps: end`, or set `stamps: start`."
        )


def _beside_readings(timeline: Timeline, entries: list[Entry], spec: FileSeries) -> set[str]:
    """Where amounts are stamped, by the readings beside them."""
    parts = {entry: part for entry in entries if entry.offered for part in entry.parts if part.timeline is timeline}
    if not 1 < len(parts) <= MOST_SERIES:
        return set()
    return set(readings_and_amounts({entry: part.sample(spec.decimal) for entry, part in parts.items()}).values())


def undecided(timelines: list[Timeline], spec: FileSeries) -> list[Timeline]:
    return [own for own in timelines if own.length is None and not own.marks_end and not spec.stamps]


def doubts(timeline: Timeline) -> list[str]:
    """A warning if the times, which are read as starts, might be ends."""
    first, step, last = _span(timeline)
    is_late = first % DAY == step and (last % DAY == 0 or last - first >= DAY)
    # Times in UTC hide the local midnight, but not that whole days start one step after the hour.
    is_shifted = step < HOUR and first % HOUR == step and (last - first + step) % DAY in (0, HOUR, DAY - HOUR)
    if not step or not (is_late or (is_shifted and last - first > DAY / 2)):
        return []
    return [
        f"{timeline.table.name} starts one step after {'midnight' if first % DAY == step else 'the hour'}. Its times "
        "are read as slot starts. If they mark slot ends, set `stamps: end`."
    ]


def _span(timeline: Timeline) -> tuple[float, float, float]:
    """The first time, the step after it and the last time. The step is 0 unless it is an hour or less."""
    wall = timeline.wall
    first, last = wall.min(), wall.max()
    step = wall[wall > first].min() - first if len(wall) > 2 and first < last else 0.0
    return first, step if step <= HOUR else 0.0, last
