"""What a client may ask for. Beyond these it gets a quick refusal."""

BODY_BYTES = 1_000_000  # as it is sent, and again once it is unpacked; a body is parsed in the control process
BODY_SECONDS = 10  # for a request's body to arrive
STALLED_SECONDS = 30  # for a client to take the next part of an answer
CONNECTIONS = 100  # the PLC link and the database need file descriptors too
REQUESTS = 64  # being answered at once
STREAMS = 16  # open event streams; each is written to after every cycle
WAITING_READS = 32  # of the database
PAGE_ITEMS = 1000  # so that encoding a page never holds up the loop
HISTORY_POINTS = 3000  # more than a screen has pixels across
HISTORY_DAYS = 400  # as long as the means are kept by default
WORKER_SECONDS = 60  # for the worker's answer, which waits for its run to end
SAVE_SECONDS = 5  # for a change to reach the disk
CYCLE_SECONDS = 2  # for the cycle that carries out a change
