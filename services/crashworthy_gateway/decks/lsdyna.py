"""Parameters, includes and the end time of an LS-DYNA keyword file."""

import re
from collections.abc import Iterator

from crashworthy_gateway.decks.slots import Definition, Scan, Slot, blocks, fixed_slot

COMMENT = rb"\$"


def scan(data: bytes) -> Scan:
    found = Scan()
    end = re.search(rb"(?im)^\*END\s*$", data)
    data = data[: end.start()] if end else data
    long_file = re.search(rb"(?im)^\*KEYWORD.*\bLONG\s*=\s*Y", data) is not None
    for heading, lines in blocks(data, rb"\*(?:PARAMETER|INCLUDE|CONTROL_TERMINATION)", b"*", COMMENT):
        keyword = re.split(r"[\s+-]", heading.upper())[0]
        width = 20 if heading.endswith("+") or (long_file and not heading.endswith("-")) else 10
        texts = [line.decode("utf-8", "surrogateescape") for _, line in lines if line.strip()]
        if keyword.startswith("*INCLUDE_PATH"):
            found.search_paths += _file_names(texts)
        elif keyword.startswith("*INCLUDE"):
            # Only the plain keyword lists several files; the others go on with cards of numbers.
            found.includes += _file_names(texts)[: None if keyword == "*INCLUDE" else 1]
        elif keyword == "*CONTROL_TERMINATION" and texts:
            found.end_time = (texts[0].split(",")[0] if "," in texts[0] else texts[0][:width]).strip()
        elif re.fullmatch(r"\*PARAMETER(_(EXPRESSION|LOCAL|MUTABLE|NOECHO))*", keyword):
            for offset, line in lines:
                for label, slot in _fields(offset, line, width, "EXPRESSION" in keyword):
                    if label[:1].upper() in (b"R", b"I"):
                        text = data[slot.start : slot.end].decode("latin-1").strip()
                        found.definitions.append(
                            Definition(label[1:].strip().decode("latin-1"), slot, text, "LOCAL" in keyword)
                        )
    return found


def _fields(offset: int, line: bytes, width: int, expression: bool) -> Iterator[tuple[bytes, Slot]]:
    """Each (type letter and name, value field) of a line."""
    if b"," in (line[: width + 1] if expression else line):
        pattern = rb"([^,]*),\s*(.*?)\s*$" if expression else rb"([^,]*),\s*([^,]*?)\s*(?:,|$)"
        for pair in re.finditer(pattern, line):
            label = pair[1].strip()
            yield (label, Slot(offset + pair.start(2), offset + pair.end(2), None, width, integer=_is_integer(label)))
    elif expression:
        label, start = line[:width].strip(), min(width, len(line))
        if line[:width].strip():
            yield (
                label,
                Slot(offset + start, offset + len(line), None, width, True, _is_integer(label), width - start),
            )
    else:
        for start in range(0, min(len(line), 8 * width), 2 * width):
            label = line[start : start + width].strip()
            yield label, fixed_slot(offset, line, start + width, width, integer=_is_integer(label))


def _is_integer(label: bytes) -> bool:
    return label[:1].upper() == b"I"


def _file_names(lines: list[str]) -> list[str]:
    # A name that ends in " +" goes on in the next line.
    return re.sub(r" \+\n", "", "\n".join(line.strip() for line in lines)).splitlines()
