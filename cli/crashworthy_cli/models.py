"""Commands on registered models."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from crashworthy.errors import CrashworthyError, InputError, percent
from crashworthy.model.reference import CHALLENGER, CHAMPION
from crashworthy_api import models
from crashworthy_cli.drift import RecordFile, drift
from crashworthy_cli.options import AnyModel, Gateway, Json, Model, StudyOption, Workers, open_model
from crashworthy_cli.output import design_text, emit, extent_text, progress, say, table, warn, warn_of

if TYPE_CHECKING:
    from crashworthy_registry import Registry
    from crashworthy_registry.promotion import Change

app = Typer(help="List, audit, certify, promote and export registered models.", no_args_is_help=True)

Candidate = Annotated[str, Argument(help="name (its challenger), name@alias or name/version.", show_default=False)]
Why = Annotated[str, Option("--why", "--reason", help="Recorded with the change.", show_default=False)]


def _registry() -> "Registry":
    from crashworthy_registry import Registry

    return Registry()


@app.command("list")
def list_models(name: Annotated[str | None, Argument(help="Only this model.")] = None, as_json: Json = False) -> None:
    """Every version, with its aliases and error."""
    from crashworthy_registry import list_versions

    versions = list_versions(name)
    if as_json:
        emit(
            {
                "models": [
                    {"model": v.name, "version": v.number, "aliases": v.aliases, "created": v.created, "metrics": m}
                    for v, m in versions
                ]
            }
        )
        return
    rows = (
        [
            v,
            ", ".join(v.aliases),
            f"{v.created:%Y-%m-%d %H:%M}",
            percent(m["estimated_error"]) if "estimated_error" in m else "",
            f"{m['audit_error']:.2%}" if "audit_error" in m else "",
        ]
        for v, m in versions
    )
    table(["Model", "Aliases", "Created (UTC)", "Estimated error", "Audited error"], rows)


@app.command()
def show(model: Model, as_json: Json = False) -> None:
    """A version's parameters, requirements, metrics and the model's promotions."""
    from crashworthy_registry.promotion import history

    registry = _registry()
    version = registry.champion_or_challenger(model)
    card, metrics, changes = (registry.fetch(version).card, registry.metrics(version), history(registry, version.name))
    if as_json:
        facts = {
            "parameters": card.parameters,
            "requirements": card.requirements,
            "rules": card.rules,
            "load_cases": card.load_cases,
            "runs": card.runs,
            "method": card.method,
            "min_probability": card.min_probability,
        }
        emit(
            {
                "model": card.name,
                "version": card.version,
                "aliases": version.aliases,
                **facts,
                "metrics": metrics,
                "mlflow_run": version.run_id,
                "history": changes,
            }
        )
        return
    say(f"{version} ({', '.join(version.aliases) or 'no alias'}), from {card.runs} runs by the method {card.method}\n")
    table(
        ["Parameter", "Min", "Max", "Unit", "Step or values"],
        (
            [p.name, None, None, p.unit, ", ".join(p.choices)]
            if p.choices
            else [p.name, p.min, p.max, p.unit, ", ".join(f"{value:g}" for value in p.values) or p.step or None]
            for p in card.parameters
        ),
    )
    if card.rules:
        say("\nRules: " + "; ".join(card.rules))
    if card.load_cases:
        say("\nLoad cases: " + ", ".join(f"{case.name} ({case.runs} runs)" for case in card.load_cases))
    say("\nRequirements: " + "; ".join(map(str, card.requirements)))
    say(f"A design is crashworthy from a probability of {card.min_probability:g} up.\n")
    table(["Metric", "Value"], sorted(metrics.items()))
    for change in changes:
        say(f"{change.when} {change.who}: {change.action} to version {change.version} ({change.why})")


@app.command()
def audit(
    model: Candidate,
    runs: Annotated[int, Option(help="Fresh runs for each of the two verdicts.")] = 59,
    study_file: StudyOption = None,
    workers: Workers = None,
    gateway: Gateway = None,
    as_json: Json = False,
) -> None:
    """Bound both error rates by fresh solver runs. Further audits add to the earlier ones."""
    with progress() as show:
        result = models.audit(
            model, runs, study=study_file, workers=workers, gateway=gateway, on_progress=show, on_warning=warn_of
        )
    if as_json:
        emit(result)
        return
    m = {name.removeprefix("audit_"): value for name, value in result.metrics.items()}
    say(f"{result.model}/{result.version}: {result.runs} fresh runs, {result.failed_runs} failed. With all its audits:")
    rows = (
        [side, int(m[f"true_{side}"] + m[f"false_{side}"]), int(m[f"false_{side}"]), f"{m[f'false_{side}_bound']:.1%}"]
        for side in ("crashworthy", "unworthy")
    )
    table(["Called", "Runs", "Wrong", f"Rate at most ({m['confidence']:.0%} confidence)"], rows)


@app.command()
def certify(
    model: Candidate,
    max_false: Annotated[
        float | None,
        Option(help="The share of crashworthy answers that may be false; by default the policy's, or 0.05."),
    ] = None,
    runs: Annotated[int | None, Option(help="The most fresh runs; by default 300, or all of a table's.")] = None,
    study_file: StudyOption = None,
    workers: Workers = None,
    gateway: Gateway = None,
    as_json: Json = False,
) -> None:
    """Find by fresh solver runs the lowest probability from which "crashworthy" is rarely false, and serve that."""
    with progress() as show:
        result = models.certify(
            model,
            max_false,
            runs=runs,
            study=study_file,
            workers=workers,
            gateway=gateway,
            on_progress=show,
            on_warning=warn_of,
        )
    if as_json:
        emit(result)
        return
    say(
        f"{result.model}/{result.tested_version}: {result.runs} fresh runs, of which {result.false_runs} were not "
        f"crashworthy.\n{result.explanation}"
    )
    if result.version:
        name = f"{result.model}/{result.version}"
        then = "It is the champion." if result.is_champion else f"Next: crashworthy models promote {name}"
        say(f"{name} applies this threshold. {then}")


@app.command()
def promote(
    model: Candidate,
    force: Annotated[bool, Option("--force", help="Overrule the study's promotion policy.")] = False,
    why: Why = "",
    as_json: Json = False,
) -> None:
    """Make a version the champion, if its evidence meets the policy."""
    _show_change(models.promote(model, force=force, why=why), as_json)


@app.command()
def rollback(
    model: Annotated[str, Argument(help="The model's name.")],
    why: Why = "",
    as_json: Json = False,
    force: Annotated[bool, Option("--force", help="Even if the columns of arrays change their meaning.")] = False,
) -> None:
    """Go back to the champion before this one."""
    from crashworthy_registry import promotion

    _show_change(promotion.rollback(_registry(), model, why=why, force=force), as_json)


def _show_change(change: "Change", as_json: bool) -> None:
    warn(f"overruled: {objection}" for objection in change.overruled)
    warn(f"differs from the last champion: {text}" for text in change.differences)
    if as_json:
        emit(change)
    else:
        before = f", in place of version {change.previous}" if change.previous not in (None, change.version) else ""
        say(f"{change.model}/{change.version} is the champion{before}.")


@app.command()
def compare(
    first: AnyModel,
    second: Annotated[str | None, Argument(help="By default the first one's challenger.", show_default=False)] = None,
    as_json: Json = False,
    record: RecordFile = None,
) -> None:
    """Show where two versions disagree: everywhere, and where people ask if that was recorded."""
    from crashworthy.classifier import comparison
    from crashworthy_inference.record import Record

    one = open_model(first)
    other = open_model(second or f"{one.card.name}@{CHALLENGER}")
    a, b = (f"{model.card.name}/{model.card.version}" for model in (one, other))
    if a == b and not second:
        raise InputError(f"{a} is the challenger itself; name a second version to compare it with")
    info, asked = one.card, None
    # Nobody needs to keep a record, but one that is named must be of use.
    with suppress(*() if record else (CrashworthyError,)):
        asked = [entry.design for entry in Record(record).fitting(info.name, info.units, info.space.choices, a)[0]]
    found = comparison.compare(one, other, asked=asked)
    if as_json:
        emit(found)
        return

    def say_shares(shares: comparison.Comparison, of: str) -> None:
        accepts = f"only {a} accepts {shares.only_first:.2%}, only {b} {shares.only_second:.2%}"
        say(f"They disagree on {shares.disagreement:.2%} of {of}: {accepts}.")

    say_shares(found, "designs")
    if found.examples:
        say("Over: " + ", ".join(f"{cause} ({share:.0%})" for cause, share in found.governing.items()))
        say("Mostly at: " + ", ".join(f"{name} {extent_text(extent)}" for name, extent in found.where.items()))
        say("For example:\n" + "\n".join(f"  {design_text(design)}" for design in found.examples))
    if found.asked:
        say_shares(found.asked, "the designs that people ask")


@app.command()
def export(
    model: Model,
    folder: Annotated[
        Path | None, Argument(metavar="[DIR]", help="By default NAME-VERSION.", show_default=False)
    ] = None,
    out: Annotated[Path | None, Option(help="The same as DIR.", show_default=False)] = None,
    as_json: Json = False,
) -> None:
    """Write a version's model.onnx and model.json, for use without MLflow."""
    registry = _registry()
    version = registry.resolve(model)
    if CHAMPION not in version.aliases:
        warn([f"{version} is not the champion, but `serve --folder` takes the highest version it has for one"])
    folder = folder or out or Path(f"{version.name}-{version.number}")
    registry.fetch(version).save(folder)
    if as_json:
        emit({"model": version.name, "version": version.number, "folder": folder})
    else:
        say(f"Wrote {version} to {folder}. Serve it with: crashworthy serve --folder {folder}")


@app.command()
def bento(model: AnyModel, as_json: Json = False) -> None:
    """Build a bento of a version, for `bentoml serve` and `bentoml containerize`."""
    from crashworthy_inference.packaging import build_bento

    tag = build_bento(open_model(model))
    if as_json:
        emit({"bento": tag})
    else:
        say(f"Built {tag}. Serve it with: bentoml serve {tag} --host 127.0.0.1")


app.command()(drift)
