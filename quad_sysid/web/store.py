"""The flights that were uploaded, kept in memory so that a refit needs no second upload."""

from __future__ import annotations

import secrets

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Stream


class FlightStore:
    """Forgets the least recently used flights once it is full. Not thread-safe."""

    def __init__(self, max_bytes: int = 512 << 20, max_count: int = 64) -> None:
        self._max_bytes, self._max_count = max_bytes, max_count
        self._flights: dict[str, Flight] = {}

    def add(self, flight: Flight) -> str:
        """Keep a flight under a key that other users of this computer can't guess."""
        if _size_bytes(flight) > self._max_bytes:
            raise LogError(f"{flight.name}: too long for the web page. Use the command line.")
        key = secrets.token_urlsafe()
        self._flights[key] = flight
        while (
            len(self._flights) > self._max_count
            or sum(map(_size_bytes, self._flights.values())) > self._max_bytes
        ):
            del self._flights[next(iter(self._flights))]
        return key

    def get(self, key: str) -> Flight:
        """A flight, which then counts as the most recently used."""
        if key not in self._flights:
            raise LogError(
                "The server no longer holds one of these logs: it was restarted, or newer logs "
                "took its place. Remove the logs and add them again."
            )
        self._flights[key] = self._flights.pop(key)
        return self._flights[key]

    def remove(self, key: str) -> None:
        """Forget a flight, if it is still held."""
        self._flights.pop(key, None)


def _size_bytes(flight: Flight) -> int:
    streams = [value for value in vars(flight).values() if isinstance(value, Stream)]
    return sum(stream.time_s.nbytes + stream.values.nbytes for stream in streams)
