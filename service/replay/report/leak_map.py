"""The report's map: the network with its loggers, and each leak's search area."""

from collections.abc import Iterator, Mapping, Sequence

from service.replay.report.words import Words
from service.report.markup import Markup, tag
from service.report.network_map import Mark, NetworkMap, legend_key, symbol
from service.results.leaks import Leak


def leak_map(drawn: NetworkMap, words: Words, loggers: Mapping[str, bool], leaks: Sequence[Leak]) -> Markup:
    """`loggers` says by node whether each is in doubt."""
    network = drawn.network
    areas = [network.link(chance.pipe) for leak in leaks for chance in leak.area.pipes]
    likeliest = [network.link(leak.pipe) for leak in leaks]
    layers = [
        tag("path.search-area", d=drawn.path(areas)),
        drawn.pipes(),
        tag("path.likeliest", d=drawn.path(likeliest)),
    ]
    marks = [*drawn.devices(), *_loggers(drawn, loggers), *_leaks(drawn, leaks)]
    frame = drawn.frame(layers, marks, words.say("Map of the network"))
    return tag("figure", frame, _legend(words, {mark.name for mark in marks}))


def _loggers(drawn: NetworkMap, loggers: Mapping[str, bool]) -> Iterator[Mark]:
    for node, is_doubted in loggers.items():
        name = "doubted" if is_doubted else "logger"
        yield Mark(name, drawn.node_place(drawn.network.node(node)), [tag("title", node), symbol(name)])


def _leaks(drawn: NetworkMap, leaks: Sequence[Leak]) -> Iterator[Mark]:
    for leak in leaks:
        pin = [symbol("leak"), tag("text.leak", str(leak.id), y=-12)]
        yield Mark("leak", drawn.link_place(drawn.network.link(leak.pipe)), pin)


def _legend(words: Words, shown: set[str]) -> Markup:
    labels = {
        "source": words.say("source"),
        "tank": words.say("tank"),
        "pump": words.say("pump"),
        "valve": words.say("control valve"),
        "logger": words.say("logger"),
        "doubted": words.say("logger to check"),
        "leak": words.say("likeliest place"),
    }

    keys = [legend_key(symbol(name), label) for name, label in labels.items() if name in shown - {"leak"}]
    if "leak" in shown:
        keys.append(legend_key(symbol("leak"), labels["leak"], "-13 -26 26 26"))
        keys.append(legend_key(tag("path.search-area", d="M-5 0H5"), words.say("search area")))
    return tag("div.legend", keys)
