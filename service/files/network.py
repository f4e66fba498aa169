"""EPANET network files."""

from contextlib import suppress
from pathlib import Path

from models.epanet.lines import LONGEST_ID
from models.errors import InputError, name_some
from models.export import for_plain_epanet
from models.network import Network
from service.files.encodings import marked_encoding, unmarked_encoding
from service.files.text import decode, display_name, read_text
from service.files.warnings import Warn, say_nothing
from service.files.writing import replacing


def read_network(path: Path, encoding: str | None = None, *, warn: Warn = say_nothing) -> Network:
    text = read_text(path, encoding)
    try:
        network = Network.parse(text)
    except InputError as error:
        raise error.located(display_name(path)) from None
    for warning in network.warnings:
        warn(f"{display_name(path)}: {warning}")
    return network


def write_network(path: Path, network: Network, like: Path | None = None, encoding: str | None = None) -> list[str]:
    """So that plain EPANET opens it; with the code page and line ends of `like`, read in `encoding`. Gives warnings."""
    own, line_end = _code_page_and_line_end(like, encoding)
    text, ids = for_plain_epanet(network)
    # A kanji takes three bytes in UTF-8 and two in Shift-JIS, and EPANET counts bytes.
    usable = [each for each in (own, "utf-8", "cp932", "cp1252") if _survives(text, each, encoding)]
    too_long = {each: sorted(name for name in ids if len(name.encode(each)) > LONGEST_ID) for each in usable}
    chosen = next((each for each in usable if not too_long[each]), usable[0])
    with replacing(path, chosen, line_end) as file:
        file.write(text)
    if too_long[chosen]:
        return [f"Other programs will refuse {path}, for ids over {LONGEST_ID} bytes: {name_some(too_long[chosen])}."]
    return []


def _code_page_and_line_end(path: Path | None, encoding: str | None) -> tuple[str, str]:
    with suppress(InputError, OSError):
        if path is not None and path.is_file():
            data = path.read_bytes()
            own = "utf-8" if marked_encoding(data) else unmarked_encoding(data, encoding)
            return own, "\r\n" if b"\r\n" in data.replace(b"\0", b"") else "\n"
    return "utf-8", "\n"


def _survives(text: str, encoding: str, named: str | None) -> bool:
    """Whether it can be written so, and would be read back as the input was."""
    try:
        return encoding == "utf-8" or decode(text.encode(encoding), named) == text
    except (UnicodeError, InputError):
        return False
