"""Opening a database, telling a historian from anything else, and running transactions."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from sqlalchemy import (
    Connection,
    Engine,
    Insert,
    QueuePool,
    StaticPool,
    Table,
    create_engine,
    func,
    inspect,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from nullwatch.storage.migrations import REVISIONS, stored_revision, upgrade
from nullwatch.storage.settings import HistorianSettings
from nullwatch.telemetry import InputError, NullwatchError

# Several frames to a SQLite page. Larger is faster still, but wears flash at each small commit.
PAGE_BYTES = 2**15
_PATIENCE_SECONDS = 5  # for SQLite's lock; after that the writer retries
_SILENCE = timedelta(seconds=15)  # well above a server's own wait for a lock
_SCHEMA_LOCK = int.from_bytes(b"nwschema")  # any number that other programs are unlikely to use
_ELSEWHERE = "or point historian.url elsewhere"
_BAD_FILES = {
    "SQLITE_NOTADB": "is not a SQLite database; move it away",
    "SQLITE_CORRUPT": "is damaged; restore a backup",
}


class HistorianUnavailableError(NullwatchError):
    """The database is down, locked or full. The same call may succeed later."""


class Database:
    """A pool of connections that any thread may use. With no settings, one in memory."""

    def __init__(self, settings: HistorianSettings | None, create: bool) -> None:
        self._place = settings.place if settings else "in memory"
        self._path = settings.path if settings else None
        self._create = create
        self._engine = _engine(settings, create)
        self._password = settings.password if settings else ""
        self._opening = threading.Lock()
        self._opened = False

    def open(self) -> None:
        """Make sure of a current schema. Nothing is written until the database proves ours."""
        with self._opening:
            if not self._opened:
                self._open()
                self._opened = True

    def _open(self) -> None:
        if self._path:
            _check_file(self._path, self._create)
        with self._connected() as connection:
            current = self._is_current(connection)
            if self._path and self._create:
                connection.exec_driver_sql(f"PRAGMA page_size = {PAGE_BYTES}")  # if it is new
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        if not current:
            with self._connected() as connection, self._transaction(connection):
                lock_schema(connection)
                if not self._is_current(connection):  # another sidecar may have come first
                    with _unhurried(connection):
                        upgrade(connection)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        self.open()
        with self._connected() as connection:
            yield connection

    @contextmanager
    def writing(self, *, flushed: bool = True) -> Iterator[Connection]:
        """Unless `flushed`, a power cut may undo a SQLite commit; a crash cannot."""
        with self.reading() as connection, self._transaction(connection, flushed):
            yield connection

    @contextmanager
    def _connected(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except (DataError, IntegrityError):
            raise  # the record's fault, not the database's
        except DBAPIError as error:
            if self._engine.name == "postgresql":
                self._engine.dispose()  # a demoted primary keeps its connections, but read-only
                self._opened = False  # and its successor may lack the latest migration
            raise self._explain(error) from None

    @contextmanager
    def _transaction(self, connection: Connection, flushed: bool = True) -> Iterator[None]:
        with connection.begin():
            if self._path:
                level = "FULL" if flushed else "NORMAL"
                connection.exec_driver_sql(f"PRAGMA synchronous = {level}")
                # Left alone, the driver begins late, and a lock taken late cannot be waited for.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield

    def _is_current(self, connection: Connection) -> bool:
        # Tables first: another sidecar may create the schema between the two questions.
        occupied = bool(inspect(connection).get_table_names())
        revision = stored_revision(connection)
        if revision == REVISIONS[-1]:
            return True
        if revision is None and occupied:
            problem = "holds another program's tables; point historian.url at a new database"
        elif revision is not None and revision not in REVISIONS:
            problem = f"comes from a newer nullwatch (schema {revision!r}); upgrade nullwatch"
        elif not self._create:
            state = "has an older schema" if revision else "is empty"
            problem = f"{state}; start `nullwatch run` once to set it up"
        else:
            return False
        raise InputError(f"historian {self._place} {problem}")

    def _explain(self, error: DBAPIError) -> NullwatchError:
        if problem := _BAD_FILES.get(getattr(error.orig, "sqlite_errorname", "")):
            return InputError(f"historian {self._place} {problem}, {_ELSEWHERE}")
        cause = str(error.orig).partition("\n")[0]  # later lines may quote the statement
        if self._password:
            cause = cause.replace(self._password, "***")
        advice = (
            "check the file, its disk and any program that holds it"
            if self._path
            else "check the server and historian.url"
        )
        return HistorianUnavailableError(
            f"historian {self._place} is unavailable ({cause}); {advice}"
        )


def insert_new(connection: Connection, table: Table) -> Insert:
    """An INSERT that passes over rows which are there already."""
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table).on_conflict_do_nothing()
    return postgresql.insert(table).on_conflict_do_nothing()


def lock_schema(connection: Connection) -> None:
    """Hold off other sidecars' schema changes until commit. SQLite's write lock does so anyway."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_SCHEMA_LOCK)))


def _engine(settings: HistorianSettings | None, create: bool) -> Engine:
    if settings is None:
        shared = {"check_same_thread": False}
        return create_engine("sqlite://", poolclass=StaticPool, connect_args=shared)
    return _file_engine(settings.path, create) if settings.path else server_engine(settings)


def _file_engine(path: Path, create: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(
            f"{path.as_uri()}?mode={'rwc' if create else 'rw'}",
            uri=True,
            timeout=_PATIENCE_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )
        connection.execute("PRAGMA foreign_keys = ON")
        return connection

    return create_engine("sqlite://", creator=connect, poolclass=QueuePool, hide_parameters=True)


def server_engine(settings: HistorianSettings, silence: timedelta | None = None) -> Engine:
    """Connections to the PostgreSQL primary, each given up after `silence` with no answer."""
    from nullwatch.storage.postgresql import connect

    return create_engine(
        "postgresql+psycopg://",
        creator=lambda: connect(settings, silence or _SILENCE),
        pool_pre_ping=True,
        hide_parameters=True,
    )


@contextmanager
def _unhurried(connection: Connection) -> Iterator[None]:
    """Let a server work in silence, as a migration of a large table must."""
    driver = connection.connection.driver_connection
    if driver is None or connection.dialect.name == "sqlite":
        yield
        return
    usual, driver.silence = driver.silence, timedelta.max
    try:
        yield
    finally:
        driver.silence = usual


def _check_file(path: Path, create: bool) -> None:
    try:
        problem = _file_problem(path, create)
    except OSError as error:
        problem = f"cannot be opened ({error.strerror}); correct that"
    if problem:
        raise InputError(f"historian {path} {problem}, {_ELSEWHERE}")


def _file_problem(path: Path, create: bool) -> str | None:
    if not path.parent.is_dir():
        return "is in a folder that does not exist; create the folder"
    if not path.exists():
        if not create:
            return "does not exist yet; start `nullwatch run` to create it"
    elif not path.is_file():
        return "is not a file; add a file name"
    elif path.stat().st_size == 1:  # SQLite would take it for empty, and write over it
        return _BAD_FILES["SQLITE_NOTADB"]
    elif create and not _writable(path):
        return "is read-only; allow this user to write it"
    if create and not _writable(path.parent):
        return "is in a read-only folder; allow this user to write there"
    return None


def _writable(path: Path) -> bool:
    """The mode bits count too, so that root respects a file that was protected on purpose."""
    protected = path.is_file() and not path.stat().st_mode & 0o222
    return os.access(path, os.W_OK) and not protected
