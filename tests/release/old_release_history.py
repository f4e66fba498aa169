"""An old release runs its real service here on a fast clock, which gives a station days of history in a minute.

Arguments: the configuration, the clock's speed, the time that it starts from, and the monotonic time of that start.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    from service.clock import FastClock
    from service.config.load import load_config

    try:
        from service import daemon
    except ImportError:  # version 0.1.0
        from service.control import daemon

    speed, start, origin = map(float, sys.argv[2:])
    daemon.run(load_config(Path(sys.argv[1])), FastClock(speed, start, origin))
