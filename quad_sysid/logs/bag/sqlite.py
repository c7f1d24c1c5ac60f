"""SQLite bag files, read without changing them, and around their damaged pages."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from quad_sysid.logs import limits
from quad_sysid.logs.bag.channels import MAX_MESSAGE_BYTES, Channel, Channels

# A damaged schema's text gets into SQLite's message, which Python then fails to decode.
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError)
_ROWS_PER_CHECK = 4096
_MAX_ROW_ID = 1 << 40


def scan_sqlite(
    path: Path, channels: Channels, advance: Callable[[float, float], None], scratch_copy: bool
) -> bool:
    """Gather a file's messages; whether all was intact.

    Args:
        advance: gets the rows that are done, and their total.
        scratch_copy: the file is ours, so SQLite may merge its write-ahead log into it.
    """
    uri = path.absolute().as_uri() + ("" if scratch_copy else "?immutable=1")
    try:
        with closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            # Without this, SQLite refuses a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            by_id = _declare_topics(path, database, channels)
            return _gather(database, by_id, channels, advance) and _has_all_pages(path)
    except _DAMAGE:
        return False


def _has_all_pages(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(32)
    page_bytes, pages = (int.from_bytes(part, "big") for part in (header[16:18], header[28:32]))
    return path.stat().st_size >= page_bytes * pages


def _declare_topics(path: Path, database: sqlite3.Connection, channels: Channels) -> dict:
    # A view in place of a table could compute for ever.
    query = "SELECT name FROM sqlite_master WHERE type = 'table'"
    tables = {name for (name,) in database.execute(query).fetchmany(100)}
    if not {"topics", "messages"} <= tables:
        return {}
    definitions, by_id, size_bytes = {}, {}, 0

    def spend(text: object) -> str:
        nonlocal size_bytes
        size_bytes += len(str(text)) + MAX_MESSAGE_BYTES
        limits.check_definitions(path, size_bytes)
        return str(text)

    if "message_definitions" in tables:
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        with suppress(*_DAMAGE):
            for kind, text in database.execute(query):
                definitions[kind] = spend(text or "")
    for topic_id, topic, kind in database.execute("SELECT rowid, name, type FROM topics"):
        by_id[topic_id] = channels.declare(spend(topic), definitions.get(kind, ""))
    return by_id


def _gather(
    database: sqlite3.Connection,
    by_id: dict[int, Channel],
    channels: Channels,
    advance: Callable[[float, float], None],
) -> bool:
    """Read in the order of arrival. After a bad page, try again ever further on."""
    if not by_id:
        return True
    wanted = ", ".join(str(key) for key, channel in by_id.items() if channel.wanted)
    # SQLite loads a blob only if its value is asked for; its type and length cost nothing.
    query = (
        f"SELECT rowid, topic_id, timestamp, CASE WHEN topic_id IN ({wanted}) AND typeof(data) = "
        f"'blob' AND length(data) <= {MAX_MESSAGE_BYTES} THEN data END FROM messages "
        "WHERE rowid > ? ORDER BY rowid"
    )
    total = _MAX_ROW_ID
    with suppress(*_DAMAGE):
        total = database.execute("SELECT max(rowid) FROM messages").fetchone()[0] or 0
    last, leap, intact = -1, 0, True
    while leap < _MAX_ROW_ID:
        with suppress(*_DAMAGE):
            for row, topic_id, time_ns, payload in database.execute(query, (last + leap,)):
                if not last < row < _MAX_ROW_ID:  # damaged pages may lead in a circle
                    break
                last, leap = row, 0
                if topic_id in by_id and isinstance(time_ns, int):
                    by_id[topic_id].add(time_ns, payload)
                else:
                    intact = False
                if not row % _ROWS_PER_CHECK:
                    channels.check_size()
                    advance(row, total)
            else:
                return intact
        leap, intact = 2 * leap + 1, False
    return False
