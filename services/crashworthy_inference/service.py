"""InferenceService: messages in, handlers called, messages out."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from grpc import ServicerContext

from crashworthy.errors import CrashworthyError
from crashworthy.model.tolerances import Tolerance
from crashworthy.rpc.answers import answer_message, curves_message, limits_of
from crashworthy.rpc.designs import design_of, spelt_number
from crashworthy.rpc.packed import doubles_of, with_doubles
from crashworthy.rpc.status import status_of
from crashworthy.v1 import inference_pb2 as pb
from crashworthy_inference.handlers import Handlers

DESCRIPTOR = pb.DESCRIPTOR.services_by_name["InferenceService"]


class InferenceService:
    def __init__(self, handlers: Handlers) -> None:
        self._handlers = handlers
        self._catalog = handlers.catalog

    def Check(self, request: pb.CheckRequest, context: ServicerContext) -> pb.CheckResponse:
        limits, responses = limits_of(request), request.responses
        answer = self._handlers.check(request.model, design_of(request), _threshold(request), limits, responses)
        return answer_message(answer, limits_understood=bool(limits or responses))

    def PredictCurves(self, request: pb.PredictCurvesRequest, context: ServicerContext) -> pb.PredictCurvesResponse:
        found = self._handlers.curves(request.model, design_of(request), _threshold(request), limits_of(request))
        return curves_message(found)

    def CheckBatch(self, request: pb.CheckBatchRequest, context: ServicerContext) -> pb.CheckBatchResponse:
        classifier = self._catalog.get(request.model)
        card, limits = classifier.card, limits_of(request)
        about: dict[str, Any] = {
            "model": card.name,
            "version": card.version,
            "limits_understood": bool(limits or request.responses),
        }
        choices = {name: list(column.names) for name, column in request.choices.items()}
        designs = self._handlers.unpacked(classifier, list(request.parameters), doubles_of(request, "values"), choices)
        if request.verdicts_only:
            codes = self._handlers.verdicts(classifier, designs, _threshold(request), limits)
            return pb.CheckBatchResponse(verdicts=codes.tolist(), **about)
        answers = self._handlers.check_many(classifier, designs, _threshold(request), limits, request.responses)
        response = pb.CheckBatchResponse(
            verdicts=answers.codes.tolist(),
            governing=answers.cause_indices.tolist(),
            causes=answers.causes,
            requirements=answers.requirements,
            certified=answers.certified,
            **about,
        )
        predicted = {} if answers.responses is None else {"responses": answers.responses}
        return with_doubles(response, probabilities=answers.probabilities, margins=answers.margins, **predicted)

    def CheckStream(
        self, requests: Iterator[pb.CheckStreamRequest], context: ServicerContext
    ) -> Iterator[pb.CheckStreamResponse]:
        for request in requests:
            try:
                yield pb.CheckStreamResponse(answer=self.Check(request.check, context))
            except CrashworthyError as error:
                code, message = status_of(error)
                yield pb.CheckStreamResponse(error=pb.StreamError(code=code.value[0], message=message))

    def Describe(self, request: pb.DescribeRequest, context: ServicerContext) -> pb.DescribeResponse:
        fields = asdict(self._catalog.get(request.model).card)
        del fields["limited_to_rows"]  # a caller learns of it from the answers that it governs
        return pb.DescribeResponse(model=fields.pop("name"), **fields)

    def ListModels(self, request: pb.ListModelsRequest, context: ServicerContext) -> pb.ListModelsResponse:
        served = sorted(self._catalog.served.items())
        return pb.ListModelsResponse(models=[pb.ServedModel(name=name, aliases=aliases) for name, aliases in served])

    def FindNearest(self, request: pb.FindNearestRequest, context: ServicerContext) -> pb.FindNearestResponse:
        limits = limits_of(request)
        found = self._handlers.nearest(request.model, design_of(request), request.fixed, _threshold(request), limits)
        choices = {name: value for name, value in found.design.items() if isinstance(value, str)}
        numbers = {name: value for name, value in found.design.items() if name not in choices}
        # A client that is older than choices reads only the numbers, and would take a missing one for 0.
        numbers |= {name: spelt_number(choice) for name, choice in choices.items() if name in request.design}
        return pb.FindNearestResponse(
            design=numbers,
            choices=choices,
            distance=found.distance,
            answer=answer_message(found.answer, limits_understood=bool(limits)),
        )

    def FindIntervals(self, request: pb.FindIntervalsRequest, context: ServicerContext) -> pb.FindIntervalsResponse:
        classifier, limits = self._catalog.get(request.model), limits_of(request)
        found: dict[str, Any] = self._handlers.intervals(classifier, design_of(request), _threshold(request), limits)
        parameters = {
            name: pb.Intervals(choices=good)
            if name in classifier.card.space.choices
            else pb.Intervals(intervals=[pb.Interval(low=low, high=high) for low, high in good])
            for name, good in found.items()
        }
        return pb.FindIntervalsResponse(
            parameters=parameters, version=classifier.card.version, limits_understood=bool(limits)
        )

    def GetMargins(self, request: pb.GetMarginsRequest, context: ServicerContext) -> pb.GetMarginsResponse:
        found = self._catalog.get(request.model).margins(design_of(request))
        return pb.GetMarginsResponse(
            requirements=found.requirements,
            parameters=found.parameters,
            margins=found.values.tolist(),
            deviations=found.deviations.tolist(),
            gradients=found.gradients.ravel().tolist(),
            deviation_gradients=found.deviation_gradients.ravel().tolist(),
            in_domain=found.in_domain,
            version=found.version,
        )

    def EstimateFailure(
        self, request: pb.EstimateFailureRequest, context: ServicerContext
    ) -> pb.EstimateFailureResponse:
        tolerances = {name: Tolerance(given.std, given.half_width) for name, given in request.tolerances.items()}
        found = self._handlers.estimate_failure(request.model, design_of(request), tolerances, request.seed)
        return pb.EstimateFailureResponse(**asdict(found))


def _threshold(request: Any) -> float | None:
    return request.min_probability if request.HasField("min_probability") else None
