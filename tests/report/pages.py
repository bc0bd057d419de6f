"""Reads pages and figures as their text."""

from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def text_of_svg(content):
    """Without spaces, since labels wrap."""
    texts = ElementTree.fromstring(content).iter("{http://www.w3.org/2000/svg}text")
    return squeezed("".join("".join(each.itertext()) for each in texts))


def squeezed(text):
    return "".join(text.split())
