"""Parameters and includes of an Abaqus or CalculiX input file."""

import re

from crashworthy_gateway.decks.slots import Definition, Scan, Slot, blocks

COMMENT = rb"[ \t]*\*\*"


def scan(data: bytes) -> Scan:
    found = Scan()
    for _, lines in blocks(data, rb"[ \t]*\*PARAMETER(?=[ \t]*\r?$)", b"*", COMMENT):
        for offset, line in lines:
            if match := re.match(rb"\s*([A-Za-z_]\w*)\s*=\s*([^#]*?)\s*(?:#|$)", line):
                slot = Slot(offset + match.start(2), offset + match.end(2), None)
                found.definitions.append(Definition(match[1].decode(), slot, match[2].decode("latin-1")))
    for match in re.finditer(rb"(?im)^[ \t]*\*(?!\*)[^\r\n]*?,\s*INPUT\s*=\s*([^,\r\n]+)", data):
        found.includes.append(match[1].strip().strip(b'"').decode("utf-8", "surrogateescape"))
    return found
