"""What happens when a window ends: its reports, however few, get cover and become batches."""

from collections.abc import Iterator

from hushcount.device.errors import FileError
from hushcount.device.protocol.task import Task
from hushcount.files.sealed import Batch
from hushcount.pipeline.release_batches import own_batches
from hushcount.pipeline.shuffling import shuffle
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.outbox import HELD, Outbox
from hushcount.services.core.retries import Retries
from hushcount.services.core.service import PUT_OFF, Service, log
from hushcount.services.shuffler.batching.eraser import note_removal
from hushcount.services.shuffler.batching.totals import add_parcel
from hushcount.services.shuffler.intake.check_ins import closing_counts
from hushcount.services.shuffler.intake.reports import Intake
from hushcount.services.shuffler.intake.slots import Slot, waiting_slots
from hushcount.services.shuffler.intake.windows import RESUMES
from hushcount.shuffling.batch_id import id_with_release

_LONGEST_BACK_OFF = 600
_CUTTING = "cutting"


class Batcher:
    def __init__(self, service: Service[ShufflerConfig], intake: Intake, outbox: Outbox) -> None:
        self._service, self._store, self._outbox = service, service.store, outbox
        self._windows, self._disk = intake.windows, intake.disk
        self._start = -1
        self._retries = Retries(service.clock, _LONGEST_BACK_OFF)

    def cut_batches(self) -> object:
        service = self._service
        self._disk.unblock()
        retry_is_due = _CUTTING in self._retries and not self._retries.waits(_CUTTING)
        start = service.catalog.latest_start(service.clock())
        if start == self._start and not retry_is_due:
            return PUT_OFF if _CUTTING in self._retries else None
        # While another replica cuts, this one asks again in every round, in case that one dies.
        with self._store.only_here(_CUTTING) as here:
            if here:
                self._close_windows(start)
        return None

    def _close_windows(self, start: int) -> None:
        service = self._service
        with self._store.transaction() as sql:
            self._windows.close_until(start)
            closed_until, slots = self._windows.closed_until, waiting_slots(sql)
        window = service.catalog.first.calendar.window_at(closed_until)
        if window > service.window + 1 and closed_until != service.recall(RESUMES):
            log.error(
                "shuffler: the clock is behind; no batch is cut before window %d. If it is right, "
                "and was ahead before, stop the shuffler and run `hushcount recover-clock`",
                window + 1,
            )
        self._store.files.sweep()
        failure = None
        for slot in slots:
            task = service.catalog.stored(slot.task_id)
            try:
                if slot.window < task.calendar.window_at(closed_until):
                    self._cut(task, slot)
            except Exception as error:  # A batch that cannot be made must hold up no other.
                failure = error
        self._start = start
        if failure:
            self._retries.fail(_CUTTING)
            raise failure
        self._retries.succeed(_CUTTING)

    def _cut(self, task: Task, slot: Slot) -> None:
        """Two batches of a report would show that it is real, so only a cut that commits is sent.

        All of a slot's batches and the totals of its check-ins commit together. Until then the slot
        keeps its reports, and a crash costs only the work.
        """
        service, store = self._service, self._store
        counts = closing_counts(store, slot.id, slot.reports) if task.kind == "survey" else None
        made: list[tuple[str, int, int]] = []

        def noted(batch: Batch) -> Batch:
            made.append((batch.id, batch.reports, batch.cover or 0))
            return batch

        with self._outbox.adding(map(noted, self._batches(task, slot))) as sql:
            # Only one replica finds it here, and until then nobody erases its reports.
            if slot not in waiting_slots(sql):
                raise FileError("another replica has cut a batch first")
            sql.execute("DELETE FROM waiting WHERE slot = ?", (slot.id,))
            for id, _, cover in made:
                if cover:
                    service.remember(HELD + id, True)
            if counts:
                add_parcel(sql, slot, counts)
            self._windows.note_cut(task, slot.window)
            note_removal(store)
        for id, reports, cover in made:
            service.events["batch_cut"] += 1
            service.events["cover_sealed"] += cover
            log.info(
                "shuffler: cut batch %.12s of %d %s reports and %d of cover",
                *(id, reports, task.kind, cover),
            )

    def _batches(self, task: Task, slot: Slot) -> Iterator[Batch]:
        """One for each large release, and one for the rest if there are any."""
        service, store = self._service, self._store
        named = store.value("SELECT named FROM waiting WHERE slot = ?", slot.id)
        sizes = store.releases(slot.id) if named else {}
        own = own_batches(sizes, task.min_batch)
        parts = [*own, *[None] * (slot.reports > sum(sizes[release] for release in own))]
        for release in parts:
            self._disk.make_way()
            reports = self._reports(slot, [release] if release else own, among=bool(release))
            batch = shuffle(
                task, reports, workers=service.config.workers, progress=service.check_running
            )
            batch.id, batch.release = id_with_release(batch.id, release), release
            batch.windows = slot.window, slot.window
            batch.parts = len(parts) if len(parts) > 1 else None
            yield batch

    def _reports(self, slot: Slot, releases: list[str], among: bool) -> Iterator[bytes]:
        for reports in self._store.reports(slot.id, releases, among):
            self._service.check_running()
            yield from reports
