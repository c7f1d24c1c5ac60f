"""A serial cable between two pseudo-terminals, no faster than its baud rate. Run it as a process.

It links them as `px4_end` and `our_end` in the working folder. SIGUSR1 pulls it out or plugs it in.
It prints when each ATTITUDE from PX4, and each setpoint to it, went through.
"""

from __future__ import annotations

import os
import re
import select
import signal
import sys
import time
import tty
from contextlib import suppress

_BUFFER_BYTES = 2000  # of a transmitter; what does not fit is lost
_HEADERS = {  # in MAVLink 2, by the direction in which they go
    "attitude": re.compile(rb"\xfd.\0\0.\x01\x01\x1e\0\0", re.DOTALL),
    "setpoint": re.compile(rb"\xfd.\0\0.\xf5.\x54\0\0", re.DOTALL),
}


def main() -> None:
    bytes_per_s, ends, plugged = int(sys.argv[1]) / 10, [], [True]
    signal.signal(signal.SIGUSR1, lambda *_: plugged.append(not plugged[-1]))
    for name in ("px4_end", "our_end"):
        near, far = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        os.symlink(os.ttyname(far), name)
        ends.append(near)
    queues, tails, moved_s = [bytearray(), bytearray()], [b"", b""], time.monotonic()
    while True:
        time.sleep(0.002)
        now_s = time.monotonic()
        allowed, moved_s = int(bytes_per_s * (now_s - moved_s)), now_s
        readable = select.select(ends, [], [], 0)[0]
        for side, (kind, header) in enumerate(_HEADERS.items()):
            if ends[side] in readable:
                data = os.read(ends[side], 1 << 16)
                if plugged[-1] and len(queues[side]) < _BUFFER_BYTES:
                    queues[side] += data
            sent = bytes(queues[side][:allowed])
            del queues[side][:allowed]
            with suppress(BlockingIOError):  # nobody reads the other end
                os.write(ends[1 - side], sent)
            for _ in header.finditer(tails[side] + sent):
                print(kind, now_s, flush=True)
            tails[side] = (tails[side] + sent)[-9:]


if __name__ == "__main__":
    main()
