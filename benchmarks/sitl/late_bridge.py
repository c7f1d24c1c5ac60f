"""Passes the bridge's datagrams between PX4 and its agent. Run it as a process.

SIGUSR1 makes those to PX4 late by the given seconds, as a starved computer does, or timely again.
"""

from __future__ import annotations

import select
import signal
import socket
import sys
import time
from collections import deque

PX4_PORT, AGENT_PORT = 8888, 8889


def main() -> None:
    delay_s, late = float(sys.argv[1]), [False]
    signal.signal(signal.SIGUSR1, lambda *_: late.append(not late[-1]))
    to_px4, to_agent = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
    to_px4.bind(("127.0.0.1", PX4_PORT))
    waiting: deque[tuple[float, bytes]] = deque()
    while True:
        readable = select.select([to_px4, to_agent], [], [], 0.002 if waiting else 1.0)[0]
        if to_px4 in readable:
            data, px4_address = to_px4.recvfrom(1 << 16)
            to_agent.sendto(data, ("127.0.0.1", AGENT_PORT))
        if to_agent in readable:
            due_s = time.monotonic() + (delay_s if late[-1] else 0.0)
            waiting.append((due_s, to_agent.recv(1 << 16)))
        while waiting and waiting[0][0] <= time.monotonic():
            to_px4.sendto(waiting.popleft()[1], px4_address)


if __name__ == "__main__":
    main()
