"""Move the champion alias, and keep a record of who did, when and why."""

import getpass
import json
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime

from crashworthy.classifier import Classifier
from crashworthy.classifier.comparison import disagreement, lacking_share
from crashworthy.errors import InputError, RefusedError, StorageError
from crashworthy.model.reference import CHALLENGER, CHAMPION, ModelRef
from crashworthy.study.promotion import Promotion
from crashworthy_registry.differences import changes_for_callers, changes_of_scope
from crashworthy_registry.policy import FINGERPRINT, POLICY, Evidence, objections
from crashworthy_registry.registry import Registry, Version
from crashworthy_registry.turns import turn

_RECORD = "crashworthy.change."
_LONGEST_TAG = 5000  # the width of MLflow's column


@dataclass(frozen=True)
class Change:
    """`overruled` are the policy's objections that were forced past.

    `differences` say how the ranges, catalogues, rules, load cases and requirements differ from the last champion's.
    A model's history does not keep them.
    """

    model: str
    action: str
    version: int
    previous: int | None
    who: str
    when: str
    why: str
    overruled: tuple[str, ...] = ()
    differences: tuple[str, ...] = ()


def promote(registry: Registry, model: str, *, force: bool = False, why: str = "") -> Change:
    """Make a version the champion; a bare name means the challenger. A damaged model is refused even by force."""
    version = registry.resolve(ModelRef.parse(model, CHALLENGER))
    classifier = registry.fetch(version)
    card = classifier.card
    candidate = Evidence(card, registry.metrics(version))
    policy = Promotion.model_validate_json(version.tags.get(POLICY, "{}"))
    with turn(registry, version.name):
        current = registry.aliases()[version.name].get(CHAMPION)
        if current == version.number:
            return _change(version, "none", current, "it is the champion already")
        champion = None if current is None else registry.resolve(ModelRef(version.name, version=current))
        before = (registry.description(champion) if champion else None) or card
        try:
            to_beat = _to_beat(registry, champion, version, classifier) if champion else None
            found = tuple(objections(policy, candidate, to_beat))
        except StorageError:
            # A damaged champion need not be beaten, but it still has callers.
            found = (*objections(policy, candidate, None), *changes_for_callers(card, before))
        if found and not force:
            raise RefusedError(f"{version} is not promoted: {'; '.join(found)}. --force overrules the policy")
        change = _change(version, "promote", current, why or ("forced" if found else "met the policy"), found)
        return _apply(registry, change, changes_of_scope(card, before))


def rollback(registry: Registry, model: str, *, why: str = "", force: bool = False) -> Change:
    """Give the alias back to the champion before this one. Repeated, it goes further back.

    Raises:
        RefusedError: There is none, or its parameters or margins are laid out differently and `force` is not given.
    """
    champion = ModelRef(ModelRef.parse(model).name)
    with turn(registry, registry.resolve(champion).name):
        current = registry.resolve(champion)
        version = registry.resolve(ModelRef(current.name, version=_champion_before(registry, current)))
        card = registry.fetch(version).card
        before = registry.description(current) or card
        found = tuple(changes_for_callers(card, before))
        if found and not force:
            raise RefusedError(f"{version} is not made the champion again: {'; '.join(found)}. --force overrules this")
        change = _change(version, "rollback", current.number, why or "rolled back", found)
        return _apply(registry, change, changes_of_scope(card, before))


def history(registry: Registry, name: str) -> list[Change]:
    """Oldest first."""
    tags = registry.call(registry.client.get_registered_model, name).tags
    # A record has the name that the model had at the time.
    return [Change(**json.loads(tags[key]) | {"model": name}) for key in sorted(tags) if key.startswith(_RECORD)]


def _champion_before(registry: Registry, current: Version) -> int:
    champions: list[int] = []
    for change in history(registry, current.name):
        if change.previous is not None and champions[-1:] != [change.previous]:
            champions.append(change.previous)  # the alias was moved in MLflow itself
        champions = champions[:-1] if change.action == "rollback" else [*champions, change.version]
    earlier = champions[:-1] if champions[-1:] == [current.number] else champions
    if not earlier:
        raise RefusedError(f"{current.name} has no earlier champion to go back to")
    return earlier[-1]


def _to_beat(registry: Registry, champion: Version, candidate: Version, classifier: Classifier) -> Evidence:
    """The champion's evidence, beside a candidate that is this classifier."""
    model, moved, lacks = registry.fetch(champion), 0.0, 0.0
    with suppress(InputError):  # they take other parameters, or have no design in common
        lacks = lacking_share(model.card, classifier.card)
        moved = disagreement(model, classifier)
    solvers = {version.tags.get(FINGERPRINT) for version in (champion, candidate)} - {None}
    return Evidence(model.card, registry.metrics(champion), moved, len(solvers) > 1, lacks)


def _change(version: Version, action: str, previous: int | None, why: str, overruled: tuple[str, ...] = ()) -> Change:
    try:
        who = os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    except (KeyError, OSError, ImportError):  # the last on Windows, if USERNAME is not set
        who = f"uid {os.getuid()}" if hasattr(os, "getuid") else "unknown"
    when = datetime.now(UTC).isoformat(timespec="seconds")
    return Change(
        version.name, action, version.number, previous, who, when, why[:1000], tuple(text[:400] for text in overruled)
    )


def _apply(registry: Registry, change: Change, differences: Iterable[str]) -> Change:
    client, number = registry.client, str(change.version)
    # The random end keeps two records apart even if one promotion has outlasted its turn.
    key = f"{_RECORD}{len(history(registry, change.model)) + 1:06}.{secrets.token_hex(4)}"
    registry.call(client.set_registered_model_alias, change.model, CHAMPION, number)
    registry.call(client.set_registered_model_tag, change.model, key, _record(change))
    for name, value in (("promoted_by", change.who), ("promoted_at", change.when), ("promoted_because", change.why)):
        registry.call(client.set_model_version_tag, change.model, number, name, value)
    return replace(change, differences=tuple(differences))


def _record(change: Change) -> str:
    """With the fields that every release reads, and with as many of the objections as a tag can hold."""
    fields = {name: value for name, value in asdict(change).items() if name != "differences"}
    while len(text := json.dumps(fields, ensure_ascii=False)) > _LONGEST_TAG and fields["overruled"]:
        fields["overruled"] = fields["overruled"][:-1]
    return text
