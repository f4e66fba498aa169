from html.parser import HTMLParser

from service.design.report import render
from tests.support.designs import LINE, design


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, text):
        self.texts.append(text)


def test_names_stay_text_and_nothing_is_fetched():
    network = LINE.replace("far", "<i>遠</i>").replace("second", "<u>&$map")
    html = render(design(network, currency="<em>", cases={"<s>": {}}), "<img>.inp")
    page = Page(html)
    assert not {"i", "u", "em", "s", "img", "script", "link"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert {"<i>遠</i>", "<u>&$map", "Pipe sizes for <img>.inp", "<s>, at 0 h"} <= set(page.texts)


def test_a_network_without_coordinates_is_drawn_whole_as_a_schematic():
    html = render(design(LINE), "line.inp")
    assert [Page(html[: html.index('<div class="legend">')]).tags.count(tag) for tag in ("path", "circle")] == [3, 2]
    assert "Schematic" in html
    assert "nan" not in html
