"""The client of the inference service."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.criteria import Criterion
from crashworthy.errors import CrashworthyError, InputError, RefusedError
from crashworthy.model.answers import Answer, Answers, Intervals, Margins, Nearest
from crashworthy.model.constraints import Constraints
from crashworthy.model.curves import Curves
from crashworthy.model.info import LoadCaseInfo, ModelInfo, ParameterRange, misread
from crashworthy.model.limits import Limits
from crashworthy.model.reference import ModelRef, columns_changed, pinned
from crashworthy.model.tolerances import FailureEstimate, Tolerance
from crashworthy.model.verdict_codes import VerdictCodes
from crashworthy.rpc.answers import answer_of, check_understood, curves_of, limit_fields
from crashworthy.rpc.connection import Connection
from crashworthy.rpc.designs import design_fields, design_of
from crashworthy.rpc.packed import doubles_of, with_doubles
from crashworthy.rpc.status import error_of
from crashworthy.space import DesignSpace
from crashworthy.space.designs import Designs, as_matrix, index_of, is_positional
from crashworthy.v1 import inference_pb2 as pb
from crashworthy.v1.inference_pb2_grpc import InferenceServiceStub

BATCH = 20_000
"""Designs sent in one call."""


class Client(Connection):
    """Asks an inference server. One client can serve many threads.

    Example:
        ```python
        Client("localhost:50051").check("crashbox", {"t1": 1.5, "t2": 2.0, "m": 30})
        ```

    Args:
        address: `host:port`. With `grpcs://` before it, TLS is used with the system's authorities.
        token: By default that in `CRASHWORTHY_TOKEN`.
        tls_ca: The PEM file of the authority to trust, which turns TLS on. By default `CRASHWORTHY_TLS_CA`.
        tls_cert: The client's certificate, for mutual TLS. By default `CRASHWORTHY_TLS_CERT`.
        tls_key: Its key. By default `CRASHWORTHY_TLS_KEY`.
        timeout: Seconds that a call may take.
        patience: Seconds for which a call is tried again while the server cannot be reached.

    Raises:
        NotFoundError: From any call, if the server has no such model.
        UnavailableError: From any call, if the server cannot be reached or does not answer in time.
        RefusedError: From any call with `limits` or `responses`, if the server or the model is of an earlier release.
        AccessError: The token is wrong, or would cross the network in clear.
    """

    @cached_property
    def _stub(self) -> InferenceServiceStub:
        return InferenceServiceStub(self.channel)

    @cached_property
    def _columns(self) -> dict[ModelRef, tuple[str, ...]]:
        """For each model that was asked for, the columns that the caller knows it to take."""
        return {}

    def check(
        self,
        model: str,
        design: Mapping[str, Any],
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
        responses: bool = False,
    ) -> Answer:
        """Predict whether one design meets every requirement.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            design: A value for each parameter, in the study's units, and a name for each choice.
            min_probability: Say crashworthy only from this probability up. It can only raise the model's own.
            limits: In place of the model's own, such as `{"max_deformation": {"max": 40}}`.
            responses: Also give each predicted response with its interval, as `limits` do.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
        """
        asked = limit_fields(limits, responses)
        request = pb.CheckRequest(model=model, **design_fields(design), min_probability=min_probability, **asked)
        check_understood(asked, found := self.call(self._stub.Check, request))
        return answer_of(found).with_responses_from(lambda: self._again(pinned(model, found.version), request))

    def _again(self, model: str, asked: pb.CheckRequest | pb.FindNearestResponse) -> Answer:
        """The answer with its responses, for the design in that message."""
        request = pb.CheckRequest(model=model, design=asked.design, choices=asked.choices, responses=True)
        try:
            found = self.call(self._stub.Check, request)
        except ValueError as error:
            if isinstance(error, CrashworthyError):
                raise
            raise RefusedError("the client is closed; read the responses before, or ask with responses=True") from error
        check_understood({"responses": True}, found)
        return answer_of(found)

    def curves(
        self,
        model: str,
        design: Mapping[str, Any],
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
    ) -> Curves:
        """Predict the curves that the requirements use, each with a 90 % band, and list the nearest real runs.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            design: A value for each parameter, in the study's units, and a name for each choice.
            min_probability: As in `check`, for the answer that comes with the curves.
            limits: Likewise. They do not change a curve.

        Returns:
            A mapping from names such as `force` to curves. It is empty for a design out of the domain.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
            RefusedError: The model is of a release that did not predict curves.
        """
        fields = design_fields(design) | limit_fields(limits)
        request = pb.PredictCurvesRequest(model=model, min_probability=min_probability, **fields)
        return curves_of(self.call(self._stub.PredictCurves, request), list(design))

    def check_many(
        self,
        model: str,
        designs: Designs,
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
        responses: bool = False,
    ) -> Answers:
        """Predict any number of designs, all by one version. `to_frame()` gives the answers as a data frame.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            designs: A data frame, a dict of columns, a list of dicts, or an array of shape (designs, parameters)
                whose columns are in the model's order. An array of numbers has each choice's index.
            min_probability: Say crashworthy only from this probability up. It can only raise the model's own.
            limits: In place of the model's own, such as `{"max_deformation": {"max": 40}}`.
            responses: Also give each predicted response with its interval, as `limits` do.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
            RefusedError: `designs` is an array, and a promotion has changed the order or units of the model's
                parameters since this client last used them. `describe` gives the new ones, and accepts them.
        """
        parts = list(
            self._batches(model, designs, min_probability, limit_fields(limits, responses), verdicts_only=False)
        )
        first = parts[0]
        codes, causes = (
            np.concatenate([np.array(getattr(part, name), dtype=int) for part in parts])
            for name in ("verdicts", "governing")
        )
        probabilities, margins, predicted = (
            np.concatenate([doubles_of(part, name) for part in parts])
            for name in ("probabilities", "margins", "responses")
        )
        names = tuple(first.causes), tuple(first.requirements)
        return Answers(
            codes,
            probabilities,
            causes,
            margins.reshape(-1, len(names[1])),
            *names,
            first.model,
            first.version,
            index_of(designs),
            predicted.reshape(-1, len(names[1]), 3) if first.limits_understood else None,
            first.certified,
        )

    def verdicts(
        self, model: str, designs: Designs, min_probability: float | None = None, *, limits: Limits | None = None
    ) -> VerdictCodes:
        """Only the verdicts of `check_many`, with the same arguments and errors, and several times faster.

        Returns:
            A code for each design: 1 is crashworthy, 2 unworthy and 3 out of domain. `.crashworthy` is a mask.
        """
        parts = self._batches(model, designs, min_probability, limit_fields(limits), verdicts_only=True)
        return np.concatenate([np.array(part.verdicts, dtype=int) for part in parts]).view(VerdictCodes)

    def check_stream(
        self,
        model: str,
        designs: Iterable[Mapping[str, Any]],
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
        responses: bool = False,
    ) -> Iterator[Answer]:
        """An answer for each design as it comes, over one open call. It suits a slider that is being dragged.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            designs: Each has a value for every parameter, in the study's units, and a name for each choice.
            min_probability: Say crashworthy only from this probability up. It can only raise the model's own.
            limits: In place of the model's own, such as `{"max_deformation": {"max": 40}}`.
            responses: Also give each predicted response with its interval, as `limits` do.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
        """
        asked = limit_fields(limits, responses)
        checks = (
            pb.CheckRequest(model=model, **design_fields(d), min_probability=min_probability, **asked) for d in designs
        )
        for response in self.stream(self._stub.CheckStream, (pb.CheckStreamRequest(check=check) for check in checks)):
            if response.HasField("error"):
                raise error_of(response.error.code, response.error.message)
            check_understood(asked, response.answer)
            yield answer_of(response.answer)

    def describe(self, model: str) -> ModelInfo:
        """The model's parameters, in the order of an array's columns, and its requirements, rules and metrics."""
        card = self._describe(model)
        self._columns[ModelRef.parse(model)] = card.columns
        return card

    def _describe(self, model: str) -> ModelInfo:
        found = self.call(self._stub.Describe, pb.DescribeRequest(model=model))
        parameters = tuple(
            ParameterRange(p.name, p.min, p.max, p.unit, p.step, tuple(p.values), tuple(p.choices))
            for p in found.parameters
        )
        cases = tuple(
            LoadCaseInfo(c.name, tuple(c.parameters), tuple(c.requirements), c.runs) for c in found.load_cases
        )
        requirements = tuple(
            Criterion(**{field.name: value for field, value in r.ListFields()}) for r in found.requirements
        )
        return ModelInfo(
            found.model,
            parameters,
            requirements,
            found.min_probability,
            found.method,
            found.runs,
            dict(found.metrics),
            found.version,
            rules=tuple(found.rules),
            load_cases=cases,
        )

    def models(self) -> dict[str, dict[str, int]]:
        """For each model, the version that each alias is served with."""
        return {
            model.name: dict(model.aliases) for model in self.call(self._stub.ListModels, pb.ListModelsRequest()).models
        }

    def nearest(
        self,
        model: str,
        design: Mapping[str, Any],
        fixed: Collection[str] = (),
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
    ) -> Nearest:
        """Find the crashworthy design that is closest to this one, by shares of the parameters' ranges.

        It keeps to the steps, catalogues and rules. Any change of a choice counts as a whole range.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            design: A value for each parameter, in the study's units, and a name for each choice.
            fixed: The names of the parameters that keep their values. A dict also gives those values.
            min_probability: Say crashworthy only from this probability up. It can only raise the model's own.
            limits: In place of the model's own, such as `{"max_deformation": {"max": 40}}`.

        Raises:
            RefusedError: No crashworthy design was found.
        """
        names = [fixed] if isinstance(fixed, str) else list(fixed)
        design = {**design, **fixed} if isinstance(fixed, Mapping) else design
        asked = limit_fields(limits)
        request = pb.FindNearestRequest(
            model=model, **design_fields(design), fixed=names, min_probability=min_probability, **asked
        )
        found = self.call(self._stub.FindNearest, request)
        check_understood(asked, found.answer)
        values = design_of(found)
        answer = answer_of(found.answer)
        answer.with_responses_from(lambda: self._again(pinned(model, answer.version), found))
        return Nearest({name: values[name] for name in design}, found.distance, answer)

    def intervals(
        self,
        model: str,
        design: Mapping[str, Any],
        min_probability: float | None = None,
        *,
        limits: Limits | None = None,
    ) -> Intervals:
        """For each parameter, the (low, high) ranges in which it is crashworthy while the others stay as they are.

        For a choice, the list has the names with which it is.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            design: A value for each parameter, in the study's units, and a name for each choice.
            min_probability: Say crashworthy only from this probability up. It can only raise the model's own.
            limits: In place of the model's own, such as `{"max_deformation": {"max": 40}}`.

        Raises:
            InputError: A parameter is missing, unknown or not finite. One that is out of range is no error.
        """
        asked = limit_fields(limits)
        request = pb.FindIntervalsRequest(
            model=model, **design_fields(design), min_probability=min_probability, **asked
        )
        check_understood(asked, response := self.call(self._stub.FindIntervals, request))
        found = response.parameters
        return {name: list(found[name].choices) or [(i.low, i.high) for i in found[name].intervals] for name in design}

    def margins(self, model: str, design: Mapping[str, Any]) -> Margins:
        """Each requirement's margin in its own unit, with its gradient of shape (requirements, parameters).

        Outside the ranges they are those of the nearest design inside. A choice has no gradient, and no column.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            design: A value for each parameter, in the study's units, and a name for each choice.

        Raises:
            InputError: A parameter is missing, unknown or not finite, or there is no such choice. One that is out of
                range is no error.
        """
        found = self.call(self._stub.GetMargins, pb.GetMarginsRequest(model=model, **design_fields(design)))
        names = tuple(found.requirements), tuple(found.parameters)
        gradients, widening = np.array([found.gradients, found.deviation_gradients]).reshape(2, *map(len, names))
        values = np.array(found.margins), np.array(found.deviations)
        return Margins(*names, *values, gradients, found.in_domain, found.version, widening)

    def constraints(self, model: str, fixed: Mapping[str, Any] | None = None, deviations: float = 2.0) -> Constraints:
        """The model's requirements and rules as constraints for SciPy, pymoo or Optuna.

        They are pinned to the present version, so that a promotion cannot move them during an optimisation.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            fixed: Parameters that the optimiser does not vary, with their values. Only Optuna can vary a choice.
            deviations: How many standard deviations of a solver run are kept as a reserve to each limit.
        """
        card = self._describe(model)
        return Constraints(card, lambda design: self.margins(pinned(model, card.version), design), fixed, deviations)

    def estimate_failure(
        self, model: str, design: Mapping[str, Any], tolerances: Mapping[str, float | Tolerance], seed: int = 0
    ) -> FailureEstimate:
        """Estimate the chance that a design which is made to tolerances breaks a requirement.

        Args:
            model: `name` (its champion), `name@alias` or `name/version`.
            design: A value for each parameter, in the study's units, and a name for each choice.
            tolerances: For each parameter that scatters, a `Tolerance` or a standard deviation, in its unit.
            seed: Seed of the random numbers.

        Raises:
            InputError: A tolerance is negative, or is of a choice or an unknown parameter.
        """
        given = {name: t if isinstance(t, Tolerance) else Tolerance(t) for name, t in tolerances.items()}
        if any(t.std and t.half_width for t in given.values()):
            raise InputError("a tolerance has either std or half_width")
        messages = {
            name: pb.Tolerance(half_width=t.half_width) if t.half_width else pb.Tolerance(std=t.std)
            for name, t in given.items()
        }
        request = pb.EstimateFailureRequest(model=model, **design_fields(design), tolerances=messages, seed=seed)
        found = self.call(self._stub.EstimateFailure, request)
        return FailureEstimate(found.pf, found.low, found.high, found.out_of_domain, found.version)

    def _batches(
        self, model: str, designs: Designs, min_probability: float | None, asked: dict[str, Any], *, verdicts_only: bool
    ) -> Iterator[pb.CheckBatchResponse]:
        card = self._describe(model)
        known = self._columns.setdefault(ModelRef.parse(model), card.columns)
        if is_positional(designs) and misread(known, card.columns):
            raise RefusedError(columns_changed(model, known, card.columns))
        matrix = as_matrix(designs, card.space.names, card.space.choices)
        for start in range(0, max(len(matrix), 1), BATCH):
            request = _batch_request(
                card.space,
                matrix[start : start + BATCH],
                model=pinned(model, card.version),
                min_probability=min_probability,
                verdicts_only=verdicts_only,
                **asked,
            )
            check_understood(asked, found := self.call(self._stub.CheckBatch, request))
            yield found


def _batch_request(space: DesignSpace, designs: Floats, **fields: Any) -> pb.CheckBatchRequest:
    """Only a server that has described a choice is sent one, so none is passed over."""
    numbers = [name for name in space.names if name not in space.choices]
    choices = {}
    for k, count in space.unordered.items():
        names = space.choices[space.names[k]]
        # A name that is longer than all of them is none of them.
        spelt = np.array([*names, "?" * (1 + max(map(len, names)))], dtype=object)
        indices = np.where(np.isin(designs[:, k], range(count)), designs[:, k], count).astype(int)
        choices[space.names[k]] = pb.ChoiceColumn(names=spelt[indices].tolist())
    request = pb.CheckBatchRequest(parameters=numbers, choices=choices, **fields)
    return with_doubles(request, values=designs[:, space.columns(numbers)])
