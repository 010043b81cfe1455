"""Running a list of cases so that nothing finished is ever lost."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from abm.core.errors import AbmError, InputError
from abm.core.storage import exclusively
from abm.experiments.cases import Case, CaseOutcome, case_file, restore, store
from abm.experiments.cluster import Cluster
from abm.experiments.engines import Engine, check_engine, open_local
from abm.experiments.jobs import Answer, InputLibrary
from abm.scenario.fingerprint import changes


def run_cases(
    folder: Path,
    cases: Sequence[Case],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    enough: Callable[[list[CaseOutcome]], bool] = lambda outcomes: False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    notify: Callable[[str], None] = lambda note: None,
    library: InputLibrary | None = None,
) -> list[CaseOutcome]:
    """Run each `Case(label, scenario, measure=None)` with its scenario's seed, and return the outcomes in order.

    `folder` is the runner's own, such as ``out / "cases"``. Each outcome is stored there as it finishes, under its
    label, and a later call runs only the labels that are missing. A stored case whose scenario, input files or own
    code have changed is refused with an `InputError` that says what changed, before anything runs. Calls with other
    labels may share the folder.

    An outcome has `totals`, `counts`, `homes`, the run's `summary`, and `measures`: the JSON data that `measure`
    made of the full `Results`. Bound arguments of a `functools.partial` are not compared, so put them in the label.
    A case that fails has its `error` set, is not stored, and is tried again by the next call. Callers must check it.

    Cases run on `workers` local processes, by default one a core, or on the Dask `scheduler`. The outcomes are the
    same either way. `enough` gets the first one, two, three and so on of them, and ends the list by returning True.
    Cases that share synthetic series should be neighbours, since a worker keeps those of its last case.

    Make a variant of a scenario with `load_scenario(scenario, overrides)`, which keeps its distributions.
    """
    check_engine(workers, scheduler)
    if twice := [label for label, uses in Counter(case.label for case in cases).items() if uses > 1]:
        raise InputError(f"Two cases are labelled '{twice[0]}'. Give each its own label.")
    library = library or InputLibrary()
    folder.mkdir(parents=True, exist_ok=True)
    with exclusively(folder), ExitStack() as stack:
        known = stored(folder, cases, library, notify)
        waiting = deque(index for index in range(len(cases)) if index not in known)
        if known and waiting:
            notify(f"Carrying on: {len(known):,} of {len(cases):,} runs are already stored.")
        outcomes: list[CaseOutcome] = []
        engine: Engine | None = None
        while len(outcomes) < len(cases):
            progress(len(known), len(cases))
            if len(outcomes) in known:
                outcomes.append(known[len(outcomes)])
                if enough(outcomes):
                    break
                continue
            engine = engine or stack.enter_context(closing(_open_engine(workers, scheduler, len(waiting), notify)))
            index, answer = _next_answer(engine, waiting, cases, library)
            known[index] = _keep(folder, cases[index], answer)
        return outcomes


def stored(
    folder: Path,
    cases: Sequence[Case],
    library: InputLibrary | None = None,
    notify: Callable[[str], None] = lambda note: None,
) -> dict[int, CaseOutcome]:
    """The outcomes that `folder` has, by their case's place in `cases`. One of something else is refused."""
    known, library = {}, library or InputLibrary()
    for index, case in enumerate(cases):
        if not (path := case_file(folder, case.label)).exists():
            continue
        if (found := restore(path)) is None:
            notify(f"{path} is damaged, so {case.label} runs again.")
            continue
        known[index], fingerprint = found
        if changed := changes(fingerprint, library.job(case).fingerprint):
            raise InputError(
                f"{folder} holds {case.label} of something else: {'; '.join(changed[:8])}. "
                "Undo that to carry on, or choose another folder."
            )
    return known


def _open_engine(workers: int | None, scheduler: str | None, jobs: int, notify: Callable[[str], None]) -> Engine:
    return open_local(workers, jobs, notify) if scheduler is None else Cluster(scheduler, workers, notify)


def _next_answer(
    engine: Engine, waiting: deque[int], cases: Sequence[Case], library: InputLibrary
) -> tuple[int, Answer]:
    while waiting and engine.has_room():
        index = waiting.popleft()
        try:
            job = library.job(cases[index])
        except InputError as error:
            return index, str(error)
        engine.submit(index, job)
    return engine.take()


def _keep(folder: Path, case: Case, answer: Answer) -> CaseOutcome:
    """Store an answer and read it back, so that a resumed experiment sees just what an unbroken one does."""
    if isinstance(answer, str):
        return CaseOutcome(case.label, case.scenario.seed, answer)
    path = case_file(folder, case.label)
    try:
        store(path, answer)
    except OSError as error:
        raise AbmError(
            f"{path}: {error.strerror or error}. The finished runs are kept. "
            "Check the free space and the permissions, and the same command finishes the rest."
        ) from None
    if (found := restore(path)) is None:
        raise AbmError(f"{path} cannot be read back. Check the disk, and the same command finishes the rest.")
    return found[0]
