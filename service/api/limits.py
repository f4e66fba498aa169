"""What a client may ask for. Beyond these it gets a quick refusal."""

BODY_BYTES = 1_000_000
BODY_SECONDS = 10  # for a request's body to arrive
STALLED_SECONDS = 30  # for a client to take the next part of an answer
CONNECTIONS = 100  # the PLC link and the database need file descriptors too
REQUESTS = 64  # being answered at once
STREAMS = 16
WAITING_READS = 32  # of the database
PAGE_ITEMS = 1000
HISTORY_POINTS = 3000
HISTORY_DAYS = 400
WORKER_SECONDS = 60
SAVE_SECONDS = 5
CYCLE_SECONDS = 2  # for the cycle that carries out a change
