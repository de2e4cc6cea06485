"""The store's SQLite file: its format, its lock, and what its errors mean to a user."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.live.schema import APPLICATION, FORMAT, create_tables, migrate
from mainswatch.model.archive import DAMAGE
from mainswatch.version import __version__

FILE, LOCK = "store.sqlite", "watch.lock"

_PASSING = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
}


class UnwritableError(InputError):
    """The disk is full, or the like. Nothing was changed, and the same may succeed later."""

    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(f"{folder}: the store cannot be used: {cause}. Check the disk's free space and permissions.")
        self.cause = cause


class Database:
    """One connection, for one thread at a time.

    A watch opens it with `create`, and keeps a write-ahead log while it runs, so that no reader can hold it up. At rest
    the store has a rollback journal, as reading then needs no free space and no write access. A store of an earlier
    format is migrated on disk with `create` or `upgrade`, and otherwise in a temporary copy.
    """

    def __init__(self, folder: Path, create: bool = False, upgrade: bool = False) -> None:
        self.folder, self._logging = folder, False
        if not create and not (folder / FILE).is_file():
            raise _no_store(folder)
        with _translated(folder):
            self._connection = _connect(folder / FILE)
        try:
            with _translated(folder):
                # A commit is the deletion of the journal, and only EXTRA syncs the folder after that.
                self._connection.execute("PRAGMA synchronous = EXTRA")
                # A log that is emptied after each commit cannot take the room that a full disk needs for the store.
                self._connection.execute("PRAGMA wal_autocheckpoint = 1")
                self._connection.execute("PRAGMA journal_size_limit = 0")
                self._open(create, upgrade)
        except InputError:
            self.close()
            raise

    def keep_log(self) -> None:
        """Use a write-ahead log until this is closed. Where that fails for now, it may be asked again."""
        if not self._logging:
            with suppress(sqlite3.OperationalError):
                self._logging = self._connection.execute("PRAGMA journal_mode = WAL").fetchone()[0] == "wal"
                self._connection.execute("PRAGMA user_version")  # only a connection that has read holds the log open

    def close(self) -> None:
        if self._logging:
            with suppress(sqlite3.Error):  # while another connection is open, the log stays
                self._connection.execute("PRAGMA busy_timeout = 0")
                self._connection.execute("PRAGMA journal_mode = DELETE")
        self._connection.close()

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[sqlite3.Connection]:
        """A stored document that cannot be decoded within it counts as damage to the store."""
        with _translated(self.folder):
            self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                yield self._connection
                self._connection.commit()
            finally:
                self._connection.rollback()

    def _open(self, create: bool, upgrade: bool) -> None:
        if self._format(create) < FORMAT:
            if not (create or upgrade):
                with closing(original := self._connection):
                    self._connection = _connect("")
                    original.backup(self._connection)
            elif not create and is_watched(self.folder):
                raise InputError(
                    f"{self.folder}: a watch of an earlier Mainswatch is using this store. Restart that watch first."
                )
            with self.transaction(write=True) as sql:
                if sql.execute("PRAGMA user_version").fetchone()[0] < FORMAT:
                    migrate(sql)

    def _format(self, create: bool) -> int:
        with self.transaction(write=create) as sql:
            application, version, changes = (
                int(sql.execute(f"PRAGMA {name}").fetchone()[0])
                for name in ("application_id", "user_version", "schema_version")
            )
            if not changes:
                if not create:
                    raise _no_store(self.folder)
                create_tables(sql)
                return FORMAT
        if application != APPLICATION:
            raise InputError(f"{self.folder / FILE}: this is another program's database. Name another folder.")
        if not 1 <= version <= FORMAT:
            raise InputError(
                f"{self.folder}: this store has format {version}, and Mainswatch {__version__} knows format "
                f"{FORMAT}. Upgrade Mainswatch, or name another folder."
            )
        return version


def _connect(path: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=10, isolation_level=None, check_same_thread=False)
    connection.execute("PRAGMA trusted_schema = OFF")
    return connection


def is_watched(folder: Path) -> bool:
    """Whether a watch holds the folder's lock."""
    try:
        with closing(sqlite3.connect(f"{(folder / LOCK).absolute().as_uri()}?mode=ro", timeout=0, uri=True)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


@contextmanager
def sole_watch(folder: Path) -> Iterator[None]:
    """Make the folder, and hold its lock: SQLite's own, on an empty file, so it dies with the process on any system."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: the store cannot be made here: {cause}. Give --store another folder.") from error
    with _translated(folder):
        lock = sqlite3.connect(folder / LOCK, timeout=1, isolation_level=None)
    try:
        with _translated(folder):
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                raise InputError(
                    f"{folder}: another watch is already using this store. Stop it, or give --store another folder."
                ) from None
        yield
    finally:
        lock.close()


def damaged(folder: Path, cause: object) -> InputError:
    shown = str(cause).partition("\n")[0][:200]
    return InputError(f"{folder}: the store is damaged ({shown}). Restore it from a backup, or use another folder.")


def _no_store(folder: Path) -> InputError:
    return InputError(f"{folder}: there is no store here. Name the folder that 'mainswatch watch' got as --store.")


@contextmanager
def _translated(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _PASSING:
            raise UnwritableError(folder, str(error)) from error
        raise damaged(folder, error) from error
    except InputError:
        raise
    except DAMAGE as error:
        raise damaged(folder, error) from error
