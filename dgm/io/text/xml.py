"""XML, parsed without fetching anything and without expanding entities."""

import re
from typing import cast
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from dgm.io.text.file import InputFile

MAX_NESTING = 200


class _Builder(TreeBuilder):
    """Drops namespaces from tags, since each version of a format has its own, and limits nesting."""

    depth = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise RecursionError
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def is_xml(file: InputFile) -> bool:
    return (
        re.match(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf|pathway)[\s>])", file.preview, re.IGNORECASE)
        is not None
    )


def read_xml(file: InputFile) -> Element:
    declared = re.match(rb"<\?xml[^>]*encoding=[\"'](?!utf)([\w.:-]+)", file.head, re.IGNORECASE)
    parser = DefusedXMLParser(target=_Builder())
    try:
        # Editors change a file's encoding without touching a declaration of UTF-8, so only others are believed.
        text = file.read_bytes(12).decode(declared[1].decode()) if declared else file.read_text(12)
        parser.feed(text.lstrip())
        return cast(Element, parser.close())
    except DefusedXmlException:
        raise file.error("it declares XML entities, which dgm does not expand. Remove its DOCTYPE.") from None
    except RecursionError:
        raise file.error(f"its nesting is deeper than the limit of {MAX_NESTING} elements.") from None
    except ParseError as error:
        raise file.error(f"it is truncated or is not well-formed XML ({error}).") from None
    except (LookupError, UnicodeError) as error:
        raise file.error(f"its declared encoding is unknown or wrong ({error}). Save it as UTF-8.") from None
