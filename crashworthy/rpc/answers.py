"""Limits, answers and curves in the inference service's messages, there and back."""

from dataclasses import asdict
from typing import Any

import numpy as np

from crashworthy.errors import RefusedError
from crashworthy.model.answers import VERDICTS, Answer, Response
from crashworthy.model.curves import Curve, Curves, RealRun
from crashworthy.model.limits import SIDES, Limits, checked
from crashworthy.v1 import inference_pb2 as pb

_CODES = {verdict: pb.Verdict.ValueType(code) for code, verdict in VERDICTS.items()}
_ARRAYS = ("x", "y", "low", "high")


def limit_fields(limits: Limits | None, responses: bool = False) -> dict[str, Any]:
    """Those of a request's fields `limits` and `responses` that are used."""
    fields: dict[str, Any] = {"responses": True} if responses else {}
    if limits is not None and (sides := checked(limits)):
        fields["limits"] = {name: pb.Limit(**each) for name, each in sides.items()}
    return fields


def limits_of(request: Any) -> Limits | None:
    if not request.limits:
        return None
    return {
        name: {side: getattr(limit, side) for side in SIDES if limit.HasField(side)}
        for name, limit in request.limits.items()
    }


def check_understood(fields: dict[str, Any], response: Any) -> None:
    """An older server drops the `fields` of `limit_fields` unseen, and answers for the limits that it has."""
    if fields and not response.limits_understood:
        raise RefusedError(
            f"the server is of an earlier release, and has passed over `{'` and `'.join(fields)}`; "
            "its answer is for the limits that the model was trained for, so upgrade the server"
        )


def answer_message(answer: Answer, *, limits_understood: bool = False) -> pb.CheckResponse:
    message = pb.CheckResponse(
        verdict=_CODES[answer.verdict],
        probability=answer.probability,
        governing=answer.governing,
        margins=answer.margins,
        model=answer.model,
        version=answer.version,
    )
    if answer.certified:
        message.certified = True
    if limits_understood:
        responses = {name: pb.PredictedResponse(**vars(each)) for name, each in answer.responses.items()}
        message.MergeFrom(pb.CheckResponse(responses=responses, limits_understood=True))
    return message


def answer_of(message: pb.CheckResponse) -> Answer:
    margins = message.margins
    answer = Answer(
        VERDICTS[message.verdict], message.probability, message.governing,
        {name: margins[name] for name in sorted(margins)}, message.model, message.version,
    )  # fmt: skip
    if not (message.limits_understood or message.certified):
        return answer
    responses = {name: Response(each.value, each.low, each.high) for name, each in sorted(message.responses.items())}
    return answer.with_details(responses, message.certified)


def curves_message(curves: Curves) -> pb.PredictCurvesResponse:
    runs = []
    for run in curves.runs:
        choices = {name: value for name, value in run.design.items() if isinstance(value, str)}
        numbers = {name: value for name, value in run.design.items() if name not in choices}
        fields: dict[str, Any] = asdict(run) | {"design": numbers, "choices": choices}
        runs.append(pb.RealRun(**fields))
    return pb.PredictCurvesResponse(
        curves=[pb.PredictedCurve(name=name, **fields) for name, fields in curves.to_dict()["curves"].items()],
        answer=answer_message(curves.answer, limits_understood=True),
        runs=runs,
    )


def curves_of(message: pb.PredictCurvesResponse, parameters: list[str]) -> Curves:
    """The runs' designs get the order of the `parameters`."""
    curves = {}
    for curve in message.curves:
        x, y, low, high = (np.array(getattr(curve, name)) for name in _ARRAYS)
        names = tuple(curve.requirements), tuple(curve.bounded_by)
        curves[curve.name] = Curve(x, y, low, high, curve.x_name, curve.x_unit, curve.unit, *names)
    runs = []
    for run in message.runs:
        values: dict[str, Any] = {**run.design, **run.choices}
        design = {name: values[name] for name in parameters if name in values}
        runs.append(
            RealRun(run.id, run.load_case, design, run.distance, run.result, dict(sorted(run.responses.items())))
        )
    return Curves(curves, answer_of(message.answer), tuple(runs))
