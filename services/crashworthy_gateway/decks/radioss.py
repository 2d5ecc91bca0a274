"""Parameters, includes and the end time of a Radioss starter or engine file."""

import re

from crashworthy_gateway.decks.slots import Definition, Scan, blocks, fixed_slot

COMMENT = rb"[#$]"
_WIDTHS = {"REAL": 20, "INTEGER": 10}


def scan(data: bytes) -> Scan:
    found = Scan()
    for heading, lines in blocks(data, rb"/PARAMETER/(?:GLOBAL|LOCAL)/(?:REAL|INTEGER)/", b"/", COMMENT):
        if len(lines) > 1:  # the first line is a title, even if blank
            _, _, scope, kind, *_ = heading.upper().split("/")
            offset, line = lines[1]
            slot = fixed_slot(offset, line, 10, _WIDTHS[kind], integer=kind == "INTEGER")
            name, text = (part.decode("latin-1").strip() for part in (line[:10], data[slot.start : slot.end]))
            found.definitions.append(Definition(name, slot, text, scope == "LOCAL"))
    for _, lines in blocks(data, rb"/RUN/", b"/", COMMENT):
        found.end_time = next((line.split()[0].decode("latin-1") for _, line in lines if line.strip()), "")
    names = re.findall(rb"(?im)^#include[ \t]+([^\r\n]+)", data)
    found.includes = [name.strip().decode("utf-8", "surrogateescape") for name in names]
    return found
