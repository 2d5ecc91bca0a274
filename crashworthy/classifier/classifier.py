"""An exported classifier, run by onnxruntime in this process."""

import hashlib
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import onnxruntime as ort

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.classifier.curves import CurvesPart
from crashworthy.classifier.other_limits import NEEDED, OtherLimits, reached
from crashworthy.classifier.parts import Parts
from crashworthy.classifier.prefilter import Prefilter, open_session
from crashworthy.classifier.responses import ResponsesPart
from crashworthy.errors import InputError, RefusedError, StorageError
from crashworthy.files import read_bytes, write_atomically
from crashworthy.model.answers import CRASHWORTHY, OUT_OF_DOMAIN, UNWORTHY, VERDICTS, Answer, Answers, Margins
from crashworthy.model.curves import Curves
from crashworthy.model.info import METADATA_KEY, ModelInfo, renamed
from crashworthy.model.limits import CERTIFICATE, Limits, replaced
from crashworthy.model.verdict_codes import VerdictCodes
from crashworthy.space.designs import Designs, as_matrix, index_of

MODEL_FILE, CARD_FILE = "model.onnx", "model.json"
MAX_BYTES = 2**31 - 1
BLOCK = 128
"""Designs evaluated at a time, so that the graph's work stays in the cache and its memory bounded."""

_ANSWER = ["verdict", "probability", "governing", "margins"]


class Classifier:
    """A model that answers in this process. `load_model` gives one, and it is safe to share between threads.

    Its `card` is the `ModelInfo` with its parameters, requirements and metrics.

    Args:
        graph: The content of an exported ONNX file.
        source: Where it came from, for messages.
        version: Its number in the registry.
        name: Its name in the registry. The graph has the name that it was trained under, which a copy or a
            renaming in MLflow does not change.

    Raises:
        StorageError: The graph is damaged, or of a later format.
    """

    _other_limits: OtherLimits | None = None
    _gives_responses = False

    def __init__(
        self, graph: bytes, source: str = "model", version: int | None = None, name: str | None = None
    ) -> None:
        self.graph = graph
        try:
            self._session: ort.InferenceSession = open_session(graph)
            self._metadata: str = self._session.get_modelmeta().custom_metadata_map[METADATA_KEY]
        except Exception as error:  # onnxruntime's errors have no common base
            raise StorageError(f"{source}: is not an intact crashworthy model: {str(error)[:200]}") from error
        self._embedded = card = ModelInfo.from_json(self._metadata, source)
        self.card = replace(card, name=name or card.name, version=card.version if version is None else version)
        self._prefilter = Prefilter(graph, self.card)
        self._parts = Parts(self._session, self.card.label)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """The model in an exported folder, or in its ONNX file.

        Raises:
            StorageError: A file is damaged, or model.json belongs to another model than model.onnx.
        """
        file = Path(path) / MODEL_FILE if Path(path).is_dir() else Path(path)
        beside = file.with_name(CARD_FILE)
        if file.name != MODEL_FILE or not beside.exists():
            return cls(read_bytes(file, MAX_BYTES), str(file))
        card = ModelInfo.from_json(read_bytes(beside, 2**24).decode(errors="replace"), str(beside))
        classifier = cls(read_bytes(file, MAX_BYTES), str(file), card.version, card.name)
        if classifier.card != card:
            raise StorageError(f"{beside}: describes another model than the {MODEL_FILE} beside it; export it again")
        return classifier

    @cached_property
    def checksum(self) -> str:
        """The graph's SHA-256, which tells it from another model with the same name and version."""
        return hashlib.sha256(self.graph).hexdigest()

    def save(self, folder: Path) -> None:
        """Write the graph and its card: all that `load` and `serve --folder` need."""
        if self._other_limits:
            raise RefusedError("other limits are not kept in a file; change them in the study, and train again")
        name = self.card.name
        graph = self.graph if name == self._embedded.name else renamed(self.graph, self._metadata, name)
        write_atomically(folder / MODEL_FILE, graph)
        write_atomically(folder / CARD_FILE, self.card.to_json().encode())

    def with_limits(self, limits: Limits | None, *, responses: bool = False) -> Self:
        """This model, judging by other limits in all that it is asked. Its answers have the predicted responses.

        Its `card` has the new requirements, and none of the metrics, as those were measured for the old ones. So a
        certificate does not carry over. The probability from which the model says crashworthy stays as it is.

        Args:
            limits: Such as `{"max_deformation": {"max": 40}}`. A side that is not given stays, and an infinite one
                is lifted.
            responses: Give the predicted responses even if there are no limits.

        Raises:
            InputError: The model has no such response, or the limits leave no room between them.
            RefusedError: The model was made by a release that did not know other limits.
        """
        asked = self.card.requirements if limits is None else replaced(self.card.requirements, limits)
        if not (limits or responses):
            return self
        view, distributions = copy(self), self._parts[ResponsesPart].responses
        view._gives_responses = True
        if asked != self.card.requirements:
            view.card = replace(self.card, requirements=asked, metrics={})
            view._other_limits = OtherLimits(self._embedded, asked, distributions)
        return view

    def check(
        self,
        design: Mapping[str, Any],
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
        responses: bool = False,
    ) -> Answer:
        """Predict whether one design meets every requirement.

        Args:
            design: A value for each parameter, in the study's units, and a name for each choice.
            min_probability: Say crashworthy only from this probability up. It can only raise the model's own.
            limits: In place of the model's own, such as `{"max_deformation": {"max": 40}}`.
            responses: Also give each predicted response with its interval, as `limits` do.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
            RefusedError: There are `limits` or `responses`, and the model was made by an earlier release.
        """
        card = self.card
        if limits is not None or responses or self._gives_responses:
            return self.check_many(
                card.space.as_row(design)[None], min_probability, limits=limits, responses=responses
            )[0]
        row = card.space.as_row(design)[None]
        codes, probabilities, causes, margins = self._session.run(_ANSWER, {"design": row})
        code, probability = codes.item(), probabilities.item()
        if min_probability is not None and probability < self.threshold(min_probability) and code == CRASHWORTHY:
            code = UNWORTHY
        named = {} if code == OUT_OF_DOMAIN else dict(zip(card.requirement_names, margins[0].tolist(), strict=True))
        answer = Answer(VERDICTS[code], probability, card.causes[causes.item()], named, card.name, card.version)
        answer = answer.with_details({}, certified=CERTIFICATE in card.metrics)
        return answer.with_responses_from(lambda: self.check_many(row, responses=True)[0])

    def curves(
        self, design: Mapping[str, Any], min_probability: float | None = None, *, limits: Limits | None = None
    ) -> Curves:
        """Predict the curves that the requirements use, each with a 90 % band, and list the nearest real runs.

        Args:
            design: A value for each parameter, in the study's units, and a name for each choice.
            min_probability: As in `check`, for the answer that comes with the curves.
            limits: Likewise. They do not change a curve.

        Returns:
            A mapping from names such as `force` to curves. It is empty for a design out of the domain.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
            RefusedError: The model was made by a release that did not predict curves.
        """
        part, space = self._parts[CurvesPart], self.card.space
        answer = self.check(design, min_probability, limits=limits, responses=True)
        return part.predict(space, space.as_row(design), answer)

    def check_many(
        self,
        designs: Designs,
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
        responses: bool = False,
    ) -> Answers:
        """Predict any number of designs. `to_frame()` gives the answers as a data frame.

        Args:
            designs: A data frame, a dict of columns, a list of dicts, or an array of shape (designs, parameters)
                whose columns are in the model's order.
            min_probability: Say crashworthy only from this probability up. It can only raise the model's own.
            limits: In place of the model's own, such as `{"max_deformation": {"max": 40}}`.
            responses: Also give each predicted response with its interval, as `limits` do.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
        """
        model = self.with_limits(limits, responses=responses)
        threshold, card = self.threshold(min_probability), model.card
        outputs = _ANSWER + ["means", "deviations"] * model._gives_responses
        codes, probabilities, causes, margins, *moments = model.run(outputs, self._matrix(designs))
        codes[(codes == CRASHWORTHY) & (probabilities < threshold)] = UNWORTHY
        margins[codes == OUT_OF_DOMAIN] = np.nan
        return Answers(
            codes,
            probabilities,
            causes,
            margins,
            card.causes,
            card.requirement_names,
            card.name,
            card.version,
            index_of(designs),
            self._responses(codes, *moments) if moments else None,
            CERTIFICATE in card.metrics,
        )

    def verdicts(
        self, designs: Designs, min_probability: float | None = None, *, limits: Limits | None = None
    ) -> VerdictCodes:
        """Only the verdicts of `check_many`, with the same arguments and errors, and several times faster.

        Returns:
            A code for each design: 1 is crashworthy, 2 unworthy and 3 out of domain. `.crashworthy` is a mask.
        """
        if (model := self.with_limits(limits))._other_limits:  # the prefilter knows only the model's own
            return model.check_many(designs, min_probability).codes.view(VerdictCodes)
        threshold, matrix = self.threshold(min_probability), self._matrix(designs)
        return self._prefilter.verdicts(matrix, BLOCK, threshold).view(VerdictCodes)

    def accepts(self, designs: Floats, min_probability: float | None = None) -> Mask:
        """A mask of the designs that are crashworthy. The arguments are those of `check_many`."""
        return self.verdicts(designs, min_probability).crashworthy

    def margins(self, design: Mapping[str, Any]) -> Margins:
        """Each requirement's margin in its own unit, with its gradient of shape (requirements, parameters).

        Outside the ranges they are those of the nearest design inside. A choice has no gradient, and no column.

        Args:
            design: A value for each parameter, in the study's units, and a name for each choice.

        Raises:
            InputError: A parameter is missing, unknown or not finite, or there is no such choice. One that is out of
                range is no error.
        """
        space = self.card.space
        asked = space.as_row(design)
        space.check_fixed({name: design[name] for name in space.choices})
        point, numbers = np.clip(asked, space.lower, space.upper), [n for n in space.names if n not in space.choices]
        # Wide enough to stand clear of the rounding in an ill-conditioned fit.
        steps = np.diag(1e-4 * (space.upper - space.lower))[space.columns(numbers)]
        above, below = np.minimum(point + steps, space.upper), np.maximum(point - steps, space.lower)
        codes, margins, deviations = self.run(["verdict", "margins", "deviations"], np.vstack([asked, above, below]))
        gradients, widening = (
            (values[1 : len(steps) + 1] - values[len(steps) + 1 :]).T / (above - below).sum(axis=1)
            for values in (margins, deviations)
        )
        inside = bool(codes[0] != OUT_OF_DOMAIN)
        names = self.card.requirement_names
        return Margins(names, tuple(numbers), margins[0], deviations[0], gradients, inside, self.card.version, widening)

    def run(self, outputs: list[str], designs: Floats) -> list[np.ndarray]:
        """The graph's named outputs for a (designs, parameters) array."""
        if not self._other_limits:
            return self._run_graph(outputs, designs)
        found = self._other_limits.outputs(*self._run_graph(NEEDED, designs))
        return [found[name] for name in outputs]

    def _run_graph(self, outputs: list[str], designs: Floats) -> list[np.ndarray]:
        results: list[np.ndarray] = []
        for start in range(0, max(len(designs), 1), BLOCK):
            block = designs[start : start + BLOCK] if len(designs) else self.card.space.lower[None]
            parts = self._session.run(outputs, {"design": np.ascontiguousarray(block)})
            results = results or [np.empty((len(designs), *part.shape[1:]), part.dtype) for part in parts]
            for result, part in zip(results, parts, strict=True):
                result[start : start + BLOCK] = part
        return results

    def threshold(self, min_probability: float | None) -> float:
        """The probability from which a design counts as crashworthy."""
        if min_probability is None:
            return self.card.min_probability
        if not 0.5 <= min_probability <= 1:
            raise InputError(f"min_probability must be from 0.5 to 1, not {min_probability}")
        return max(min_probability, self.card.min_probability)

    def _responses(self, codes: Ints, medians: Floats, deviations: Floats) -> Floats:
        each = zip(self._parts[ResponsesPart].responses, medians.T, deviations.T, strict=True)
        found = np.array([(own, *response.interval(own, spread)) for response, own, spread in each]).transpose(2, 0, 1)
        found[(codes == OUT_OF_DOMAIN)[:, None] | ~reached(self.card.requirements, medians)] = np.nan
        return found

    def _matrix(self, designs: Designs) -> Floats:
        return as_matrix(designs, self.card.space.names, self.card.space.choices)
