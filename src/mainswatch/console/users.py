"""Who may use a console: users, their tokens and their sessions, in a file of their own beside the store."""

import hashlib
import os
import re
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from mainswatch.errors import InputError

Role = Literal["viewer", "operator"]

FILE, FORMAT = "users.sqlite", 1
SESSION_SECONDS = 12 * 3600
SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 1024
_NAME = re.compile(r"\w[\w.@-]{0,63}")
_TABLES = (
    "CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, password TEXT)",  # an Argon2 hash, or none
    "CREATE TABLE tokens (digest TEXT PRIMARY KEY, name TEXT NOT NULL)",
    "CREATE TABLE sessions (digest TEXT PRIMARY KEY, name TEXT NOT NULL, csrf TEXT NOT NULL, expires REAL NOT NULL)",
    f"PRAGMA user_version = {FORMAT}",
)


@dataclass(frozen=True)
class User:
    name: str
    role: Role
    csrf: str = ""
    """What the forms of a session must send back."""


class Users:
    """Tokens and session keys are random, and only their SHA-256 is stored."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE

    def add(self, name: str, password: str, role: Role | None) -> None:
        """A user who exists gets the new password, and is logged out."""
        from argon2 import PasswordHasher

        check_name(name)
        if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
            raise InputError(
                f"A password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD:,} characters. Choose another."
            )
        hashed = PasswordHasher().hash(_encoded(password))
        with self._transaction(write=True) as sql:
            _ensure(sql, name, role)
            sql.execute("UPDATE users SET password = ? WHERE name = ?", [hashed, name])
            sql.execute("DELETE FROM sessions WHERE name = ?", [name])

    def new_token(self, name: str, role: Role | None) -> str:
        """A new name becomes a user without a password."""
        check_name(name)
        token = f"mw_{secrets.token_urlsafe(32)}"
        with self._transaction(write=True) as sql:
            _ensure(sql, name, role)
            sql.execute("INSERT INTO tokens VALUES (?, ?)", [_digest(token), name])
        return token

    def remove(self, name: str, tokens_only: bool = False) -> None:
        if name not in (row[0] for row in self.listed()):
            raise InputError(f"{self._path.parent}: there is no user called {name!r}. 'mainswatch users' lists them.")
        with self._transaction(write=True) as sql:
            for table in ("tokens",) if tokens_only else ("tokens", "sessions", "users"):
                sql.execute(f"DELETE FROM {table} WHERE name = ?", [name])

    def listed(self) -> list[tuple[str, Role, bool, int]]:
        """Each user's name and role, whether there is a password, and the number of tokens."""
        tokens = "SELECT count(*) FROM tokens WHERE tokens.name = users.name"
        with self._transaction() as sql:
            return sql.execute(f"SELECT name, role, password IS NOT NULL, ({tokens}) FROM users ORDER BY 1").fetchall()

    def log_in(self, name: str, password: str) -> str | None:
        """The key of a new session. It takes as long for a name that is unknown."""
        from argon2 import PasswordHasher, exceptions

        name = name if _NAME.fullmatch(name) else ""
        with self._transaction() as sql:
            (hashed,) = sql.execute("SELECT password FROM users WHERE name = ?", [name]).fetchone() or (None,)
        try:
            PasswordHasher().verify(hashed or _unguessable_hash(), _encoded(password))
        except (exceptions.VerificationError, exceptions.InvalidHashError):
            return None
        key, now = secrets.token_urlsafe(32), time.time()
        with self._transaction(write=True) as sql:
            sql.execute("DELETE FROM sessions WHERE expires <= ?", [now])
            values = [_digest(key), secrets.token_urlsafe(32), now + SESSION_SECONDS, name, hashed]
            sql.execute("INSERT INTO sessions SELECT ?, name, ?, ? FROM users WHERE name = ? AND password = ?", values)
        return key

    def log_out(self, key: str) -> None:
        with self._transaction(write=True) as sql:
            sql.execute("DELETE FROM sessions WHERE digest = ?", [_digest(key)])

    def of_session(self, key: str) -> User | None:
        query = "SELECT name, role, csrf FROM users JOIN sessions USING (name) WHERE digest = ? AND expires > ?"
        with self._transaction() as sql:
            return User(*row) if (row := sql.execute(query, [_digest(key), time.time()]).fetchone()) else None

    def of_token(self, token: str) -> User | None:
        query = "SELECT name, role FROM users JOIN tokens USING (name) WHERE digest = ?"
        with self._transaction() as sql:
            return User(*row) if (row := sql.execute(query, [_digest(token)]).fetchone()) else None

    @contextmanager
    def _transaction(self, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Reading a file that is not there finds no users, and makes none."""
        try:
            if write:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                if not self._path.exists():
                    os.close(os.open(self._path, os.O_CREAT | os.O_WRONLY, 0o600))
            path = self._path if self._path.exists() else ":memory:"
            with closing(sqlite3.connect(path, timeout=10, isolation_level=None)) as sql:
                sql.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                if (version := sql.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                    raise InputError(f"{self._path}: it has format {version}, which is unknown. Upgrade Mainswatch.")
                for statement in () if version else _TABLES:
                    sql.execute(statement)
                yield sql
                sql.commit()
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self._path}: cannot be used: {cause}. Check the folder and its permissions.") from error


def check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"{name[:80]!r} cannot be a user's name. Use up to 64 letters, digits and . _ @ -")


def new_password() -> str:
    """Twenty characters that are not mistaken for each other: about 99 bits."""
    return "-".join("".join(secrets.choice("abcdefghjkmnpqrstuvwxyz23456789") for _ in range(5)) for _ in range(4))


def _ensure(sql: sqlite3.Connection, name: str, role: Role | None) -> None:
    sql.execute("INSERT OR IGNORE INTO users VALUES (?, 'viewer', NULL)", [name])
    sql.execute("UPDATE users SET role = coalesce(?, role) WHERE name = ?", [role, name])


def _encoded(secret: str) -> bytes:
    return secret.encode(errors="backslashreplace")


def _digest(secret: str) -> str:
    return hashlib.sha256(_encoded(secret)).hexdigest()


@cache
def _unguessable_hash() -> str:
    from argon2 import PasswordHasher

    return PasswordHasher().hash(secrets.token_bytes(32))
