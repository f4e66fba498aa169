"""The engine's C functions, through ctypes.

The Python wrapper of epanet-plus crashes on ids that are not UTF-8, raises on mere warnings and leaks
memory. The functions that its extension exports do none of these, and release the GIL.
"""

import ctypes
from functools import cache
from importlib.util import find_spec


@cache
def library() -> ctypes.CDLL:
    spec = find_spec("epanet")
    if spec is None or spec.origin is None or spec.submodule_search_locations is not None:
        raise ImportError("The EPANET engine is missing. Install epanet-plus, in an environment without owa-epanet.")
    return ctypes.CDLL(spec.origin)


def describe(code: int) -> str:
    """The engine's own words for an error or warning code."""
    text = ctypes.create_string_buffer(256)
    library().EN_geterror(code, text, 255)
    return text.value.decode(errors="replace")
