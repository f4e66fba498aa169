"""Speed, memory and long acceptance runs. A topic is a module with a function `measure`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the `farpoint` command sets it
