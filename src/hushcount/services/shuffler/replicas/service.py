"""A shuffler that is one of several, on a database that they share."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from hushcount.device.errors import HushcountError
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import describe, log
from hushcount.services.shuffler.auth.pseudonyms import Pseudonyms
from hushcount.services.shuffler.auth.verifier import Verifier
from hushcount.services.shuffler.intake.group_commit import shared_look_up
from hushcount.services.shuffler.replicas.agreement import Agreement, OvertakenError, unlike
from hushcount.services.shuffler.service import ShufflerService
from hushcount.services.stores import opening
from hushcount.services.stores.base import Sql, Store, UnavailableError

_RACES = 3


class ReplicaService(ShufflerService):
    def _open_store(self, listed: Sequence[Task]) -> Store:
        opening.require_right_store(self.config, self.own.rows)
        self._shared = opening.open_shared(self.config, self.own.recall(opening.REPLICA))
        self.resources.callback(self._shared.close)
        self._shared.files.clear_folder()
        self._agreement = Agreement(self._shared, Pseudonyms(self.config))
        self._agreement.check(self.config, listed)  # Before its tasks are stored.
        self._catching_up = shared_look_up(lambda _: self.keep_up(), remote=True)
        return self._shared

    def _join(self, listed: Sequence[Task]) -> None:
        self._last_read = self.config, list(listed)
        self.intake.anonymous.replicas = lambda: self._agreement.others() + 1
        self.resources.enter_context(self._agreement.running())
        with self.store.transaction():
            self._agreement.join(self.config, listed)
        self.own.remember(opening.REPLICA, self._shared.database_id)
        self._note_differences()

    def steps(self) -> Sequence[Callable[[], object]]:
        return self.keep_up, *super().steps()

    def gauges(self) -> dict[str, float]:
        gauges = {"database_up": 0.0, "replica_differs": bool(self._agreement.differences)}
        with suppress(UnavailableError):
            gauges |= super().gauges() | {"replicas": self._agreement.others() + 1}
            gauges["database_up"] = 1
        return gauges

    def keep_up(self) -> None:
        """Take up what other replicas have changed."""
        try:
            self.catalog.refresh()
        except UnavailableError:  # With an old password it could not even learn of a reload.
            with suppress(HushcountError):
                self._reconnect(self.config)
            raise
        if self._agreement.lags():
            with self._reloading:
                if self._agreement.lags():
                    self._follow()

    @contextmanager
    def admitting(self) -> Iterator[Sql]:
        """A replica decides only under the settings that the others have."""
        for _ in range(_RACES):
            with self.store.transaction() as sql:
                if not self._agreement.lags():
                    self._require_fit()
                    if self.intake.windows.recovered_since_start():
                        raise UnavailableError("recover-clock has run; restart this replica")
                    yield sql
                    return
            self.keep_up()
        raise UnavailableError("the other replicas keep reloading")

    async def task(self, task_id: str) -> Task:
        """A client is not told that a task is unknown while another replica knows it."""
        if task_id not in self.catalog.live:
            await self._catching_up.store("")
        return self.catalog.require(task_id)

    async def anonymous_task(self, task_id: str) -> Task:
        """Nor that it needs a token."""
        if task_id not in self.catalog.anonymous:
            await self._catching_up.store("")
        return self.catalog.require_anonymous(task_id)

    async def verified(self, check: Callable[[Verifier, str], Awaitable[str]], token: str) -> str:
        """Nor that its token is invalid, on which it would enrol as a new install."""
        try:
            return await check(verifier := self.verifier, token)
        except Refusal as refusal:
            if refusal.problem != "invalid-token":
                raise
            await self._catching_up.store("")
            self._require_fit()
            if names := self._agreement.lacking:
                raise UnavailableError(unlike(names)) from None
            if self.verifier is verifier:
                raise
        return await check(self.verifier, token)

    def _reload(self) -> None:
        config, listed = self._read_config()
        self._reconnect(config)
        for _ in range(_RACES):
            with suppress(OvertakenError):
                return self._settle(config, listed, leading=True)
        return self._settle(config, listed, leading=True)

    def _reconnect(self, config: ShufflerConfig) -> None:
        if config.database_url_file:
            self._shared.reconnect(config.database_url_file)

    def _follow(self) -> None:
        try:
            self._settle(*self._read_config(), leading=False)
        except UnavailableError:
            raise
        except HushcountError as error:  # A bad config of its own need not stop it.
            try:
                self._settle(*self._last_read, leading=False)
            except HushcountError as worse:
                raise UnavailableError(f"cannot follow the other replicas: {worse}") from None
            self._refuse_config(describe(error))

    def _settle(self, config: ShufflerConfig, listed: list[Task], leading: bool) -> None:
        self.catalog.refresh()
        with self._agreement.settling(config, listed, self.catalog.stored, leading) as agreed:
            self._take_up(*agreed)
        self._last_read = config, listed
        self._note_differences()

    def _note_differences(self) -> None:
        note = None
        if names := self._agreement.differences:
            log.warning("shuffler: %s", note := f"{unlike(names)}, and reload")
        self.own.remember("note replica", note)

    def _require_fit(self) -> None:
        if names := self._agreement.unfit:
            raise UnavailableError(unlike(names))
