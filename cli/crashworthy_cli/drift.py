"""Show how well a model covers the designs that its servers were asked."""

from pathlib import Path
from typing import Annotated

from typer import Option

from crashworthy.errors import counted
from crashworthy_cli.options import AnyModel, Json, open_model
from crashworthy_cli.output import emit, say, table, warn_of

RecordFile = Annotated[
    Path | None, Option(help="A server's asked.db; by default the one in this home.", show_default=False)
]


def drift(model: AnyModel, record: RecordFile = None, as_json: Json = False) -> None:
    """How many designs that `serve --record` was asked are out of the domain or in doubt, and what to widen."""
    from crashworthy_inference import drift
    from crashworthy_inference.record import Record

    found = drift.drift(open_model(model), Record(record))
    if found.unfit:
        warn_of(f"left out {counted(found.unfit, 'design')} with other parameters or units than this version takes")
    if as_json:
        emit(found)
        return
    say(
        f"{found.model} was asked {counted(found.asked, 'design')}. Of a sample of {found.sampled}, from "
        f"{found.first:%Y-%m-%d} to {found.last:%Y-%m-%d}, version {found.version} finds "
        f"{found.out_of_domain:.1%} out of its domain and is in doubt about {found.in_doubt:.1%}."
    )
    if found.causes:
        table(["Out of the domain by", "Share"], ([cause, f"{share:.1%}"] for cause, share in found.causes.items()))
    if found.widen:
        rows = ([f"{w.parameter}.{w.side}", w.bound, w.suggested, f"{w.share:.1%}"] for w in found.widen)
        table(["Widen", "From", "To", "Share beyond it"], rows)
    for name, shares in found.unknown_choices.items():
        say(f"{name} was asked as " + ", ".join(f"{choice!r} ({share:.1%})" for choice, share in shares.items()) + ".")
