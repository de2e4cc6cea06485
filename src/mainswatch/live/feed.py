"""One model and its source: read, judge, commit."""

import io
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mainswatch.errors import InputError
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.incident import Incident
from mainswatch.explain.streaming import Examination
from mainswatch.export.alerts import Mark
from mainswatch.live.database import Database, damaged
from mainswatch.live.entries import Status
from mainswatch.live.judge import Judge, Span
from mainswatch.live.notices import Notices
from mainswatch.live.pacing import Pacing
from mainswatch.live.plan import FeedPlan, Settings
from mainswatch.live.silence import Silence, usual_patience
from mainswatch.live.sources.choice import open_ingest, open_source
from mainswatch.live.sources.folder import FolderSource
from mainswatch.live.store import Checkpoint, Update, load_checkpoint, open_incidents
from mainswatch.live.upgrade import upgraded
from mainswatch.model.archive import DAMAGE, read_archive, write_archive
from mainswatch.model.codec import Member, decode, encode

QUIET_PAUSE = 60.0
"""The seconds between updates of the incident of a quiet source."""


@dataclass(frozen=True)
class _Saved:
    """Part of the store's format, as is the state of its ingest."""

    scanner: bytes | None = None
    position: Any = None
    span: Span | None = None
    silence: Silence | None = None
    step: int | None = None
    examined: Mapping[str, Examination] | None = None
    """With `--explain fusion`."""


class LiveFeed:
    def __init__(self, plan: FeedPlan, settings: Settings, database: Database) -> None:
        self.plan, self._settings = plan, settings
        self._closed: list[Incident] = []
        self._refusal: InputError | None = None
        """The first bad input that was passed over."""
        checkpoint = load_checkpoint(database, plan.name)
        try:
            self._resume(checkpoint, database)
        except InputError:
            raise
        except DAMAGE as error:
            raise damaged(database.folder, error) from error
        self._notices = Notices(f"{plan.name}: " if plan.name else "", checkpoint.scan.warnings if checkpoint else ())
        self._patience = settings.quiet_after or usual_patience(plan.model_state, isinstance(self.source, FolderSource))
        self.heard_at = time.monotonic()
        self.caught_up = self.has_heard = False
        self._heard = self._ingest.heard
        self._stored_alarm = self._alarm()
        self._urgent, self._changed, self._drafted = True, True, False
        self._pacing, self._cost = Pacing(), 0.0

    def _resume(self, checkpoint: Checkpoint | None, database: Database) -> None:
        plan, saved, state, members = self.plan, _Saved(), None, dict[str, Member]()
        if checkpoint is not None:
            documents, members = read_archive(io.BytesIO(checkpoint.state))
            saved = decode(_Saved, documents["state.json"]["feed"], members)
            if checkpoint.model != plan.identity:
                self._check_switch(checkpoint, saved)
                silent = saved.silence and saved.silence.incident().id
                self._closed = [found for found in open_incidents(database, plan.name) if found.id != silent]
                saved = replace(saved, scanner=None)
            state = upgraded(documents["state.json"]["decoder"], members)
        self.judge, self.silence = Judge(plan, saved.span), saved.silence
        if saved.scanner is not None:
            self.judge.scanner.resume(saved.scanner)
            if self.judge.fusion:
                self.judge.fusion.examined = dict(saved.examined or {})
            with database.transaction() as sql:
                self.judge.recorder.resume(sql, self.judge.scanner.open_incidents)
        self._ingest = open_ingest(plan, self._settings, lambda kind: state and decode(kind, state, members))
        self.source = open_source(plan, self._settings, self._ingest, saved.position)

    def _check_switch(self, checkpoint: Checkpoint, saved: _Saved) -> None:
        model_state = self.plan.model_state
        where = f"{self._settings.store}: {self.plan.name or 'this store'} was watched with another model"
        if (checkpoint.scan.kind, saved.step) != (model_state.detector.kind, model_state.origin.step):
            raise InputError(f"{where}, of another kind or step. Give --store another folder.")
        if not self._settings.switch_model:
            raise InputError(
                f"{where}. Give --switch-model to go on with this one and keep the incidents, or another --store."
            )

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to wait for."""
        return self.caught_up and (self.source.ended or (self._settings.once and not self.source.settling))

    def advance(self) -> bool:
        """Read and judge one piece. False if there was none."""
        try:
            moved = self.source.pump()
        except InputError as error:
            if self.source.ended or not (self.source.outlives_bad_input or self._is_established()):
                raise
            self._notices.add([f"{error} The rest of it is left out."])
            self._refusal = self._refusal or error
            moved = True
        self.caught_up, span = not moved, self.judge.span
        self._closed += self.judge.feed(self._ingest.release(self.caught_up))
        if moved or span is not self.judge.span:
            self._changed, self._drafted = True, False
        self._listen()
        return moved

    def verify(self) -> None:
        """Raise InputError if the data has ended without any of it being usable."""
        if self.finished and self.judge.span is None:
            self._ingest.verify()
            if not self._ingest.heard and self.judge.ending(self._ingest.rest())[1].span is None:
                raise self._refusal or InputError(
                    f"{self.source.label}: there is nothing to watch in it. Check --source."
                )

    @property
    def worth_storing(self) -> bool:
        """A large backlog that waits to be sorted is cheaper to read again, where the source allows."""
        return self.caught_up or not (self.source.replayable and self._ingest.holds_backlog)

    def _is_established(self) -> bool:
        """Bad input at the start is a mistake to mend. Later on, nobody is there to mend it."""
        return (self._heard > 0 or self.judge.span is not None) and not self._settings.once

    def _listen(self) -> None:
        now = time.monotonic()
        if self._ingest.heard != self._heard:
            self._heard, self.heard_at, self.has_heard = self._ingest.heard, now, True
            if self.silence:
                self._closed.append(self.silence.incident())
                self.silence = None
        elif self.caught_up and not self.silence and (quiet := int((now - self.heard_at) * SECOND)) >= self._patience:
            span = self.judge.ending(self._ingest.rest())[1].span
            since, zone = time.time_ns() - quiet, span.zone if span else self.plan.model_state.origin.zone
            self.silence = Silence.of(self.source.label, span.end if span else None, zone, self._patience, since)
            self._urgent = True

    @property
    def silent_assets(self) -> list[str]:
        """The tags that have stopped reporting while others go on, or that have never reported."""
        return self.judge.scanner.silent_assets(
            self._settings.quiet_after or usual_patience(self.plan.model_state, False)
        )

    def _alarm(self) -> list[int]:
        return self.judge.scanner.openings

    @property
    def closing(self) -> bool:
        """Whether an incident has closed since the last commit."""
        return bool(self._closed)

    @property
    def due(self) -> bool:
        """Whether it is time to commit."""
        if self._urgent or self._closed or self._alarm() != self._stored_alarm or self.source.needs_commit:
            return True
        if self.judge.scanner.tracker.renewed:
            return True
        if not self._changed and (self._drafted or not self.caught_up):
            return self.silence is not None and self._pacing.waited >= QUIET_PAUSE
        return self.worth_storing and self._pacing.due

    def update(self, last: bool = False) -> Update:
        """All that has come about since the last commit. `last` says that the watch is stopping."""
        began, drafting = time.thread_time(), self.caught_up and (last or not self._settings.once)
        drafts, ended = self.judge.ending(self._ingest.rest()) if drafting else ([], self.judge)
        found: dict[str, tuple[Incident, Status]] = {draft.id: (draft, "draft") for draft in drafts}
        quiet = self.silence.incident() if self.silence else None
        for incident in filter(None, [*self.judge.open_incidents, quiet]):
            found[incident.id] = found.get(incident.id, (incident,))[0], "open"
        self._notices.add([*self.source.warnings(), *self._ingest.warnings(), *self.judge.warnings])
        self._notices.add(self.judge.scanner.clock_warnings(self.plan.options.timezone is not None))
        self.judge.warnings.clear()
        checkpoint = Checkpoint(self.plan.identity, ended.scan(self._notices.texts), self._state())
        self._cost = time.thread_time() - began
        closed: list[tuple[Incident, Status]] = [(incident, "closed") for incident in self._closed]
        renewed = self.judge.scanner.tracker.renewed
        no_more = self.finished or self.silence is not None
        return Update(self.plan.name, checkpoint, [*closed, *found.values()], drafting, no_more, renewed)

    def committed(self, update: Update, marks: Mapping[str, Mark]) -> None:
        self._stored_alarm = self._alarm()
        self._closed = self.judge.review(marks)
        if self._heard or update.redrafted:  # the commit at the start must not delay that of the first data
            self._pacing.note(self._cost, len(update.checkpoint.state))
        self._urgent, self._changed, self._drafted = False, False, update.redrafted
        self.source.committed()

    def _state(self) -> bytes:
        position, step = self.source.position(), self.plan.model_state.origin.step
        examined = self.judge.fusion.examined if self.judge.fusion else None
        saved = _Saved(self.judge.scanner.checkpoint(), position, self.judge.span, self.silence, step, examined)
        members: dict[str, Member] = {}
        state = {"feed": encode(saved, members, "feed"), "decoder": encode(self._ingest.state(), members, "decoder")}
        stream = io.BytesIO()
        write_archive(stream, {"state.json": state}, members)
        return stream.getvalue()
