"""A fitted surrogate as float64 ONNX nodes."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from skl2onnx import update_registered_converter
from skl2onnx.common.data_types import DoubleTensorType

from crashworthy.arrays import Floats
from crashworthy.uncertainty.warps import Warp
from crashworthy_training.export.graph import COLUMNS, Graph
from crashworthy_training.surrogates import Kriging, SupportVectors
from crashworthy_training.surrogates.encoding import Encoding
from crashworthy_training.surrogates.kernels import MATERN_ORDERS
from crashworthy_training.surrogates.posterior import Blend, Posterior, Scaling
from crashworthy_training.surrogates.trends import LEGENDRE

_PANEL = 96  # the whitener is triangular: multiplying it in panels this wide skips most of its zeros


class PosteriorNodes:
    """`mean` is a (designs, 1) tensor; `variance()` adds the nodes of the much dearer deviation."""

    def __init__(self, graph: Graph, posterior: Posterior, inputs: str) -> None:
        self._graph = graph
        self.posterior = posterior
        points = _scaled(graph, posterior.scaling, inputs)
        self._with_squares = graph.columns([points, graph("Mul", points, points)])
        self._r = self._correlations()
        self._trend, self._mixing, self._shift = self._trend_inputs(points)
        self.mean = graph.affine(self._r, posterior.weights[:, None], self._of_trend(posterior.coefficients[:, None]))
        if posterior.added is not None:
            self.mean = graph("Add", self.mean, PosteriorNodes(graph, posterior.added, inputs).mean)

    def variance(self) -> str:
        """Of a solver run, noise included."""
        return variances(self._graph, [self])

    def unclipped_variance(self) -> str:
        """Noise included. Rounding can take it below the posterior's floor."""
        graph, posterior = self._graph, self.posterior
        signs = np.repeat([-1.0, 1.0], [len(posterior.whitener), posterior.trend_whitener.shape[1]])
        features, prior = self._features(), [posterior.variance + posterior.noise]
        return graph("Gemm", graph("Mul", features, features), posterior.variance * signs[:, None], prior, transA=1)

    def _features(self) -> str:
        """The posterior's a above its b, with a column for each design.

        The matrices stand on the left, because onnxruntime copies a float64 matrix on the right at every call.
        For one design that takes longer than the product.
        """
        graph, posterior = self._graph, self.posterior
        size = len(posterior.whitener)

        def product(matrix: Floats, *offset: str | Floats) -> str:
            is_whole = len(matrix) == len(posterior.centres)
            leading = self._r if is_whole else graph("Slice", self._r, [0], [len(matrix)], COLUMNS)
            return graph("Gemm", matrix.T, leading, *offset, transB=1)

        *edges, _ = np.linspace(0, size, min(max(round(size / _PANEL), 1), 6) + 1).astype(int)
        panels = [product(posterior.whitener[:end, start:end]) for start, end in pairwise(edges)]
        # The last panel and b both take all the correlations, so they share a product.
        last = posterior.whitener[:, edges[-1] :]
        on_trend = np.pad(-posterior.trend_whitener, ((0, 0), (last.shape[1], 0)))
        trend = graph("Gemm", (self._mixing @ on_trend).T, self._trend, (self._shift @ on_trend)[:, None], transB=1)
        panels.append(product(np.hstack([last, posterior.trend_projection]), trend))
        return graph("Concat", *panels, axis=0) if len(panels) > 1 else panels[0]

    def _correlations(self) -> str:
        graph, posterior, both = self._graph, self.posterior, self._with_squares
        # One product gives the squared distances, already times the kernel's constant.
        matrix = np.vstack(
            [
                -2 * posterior.centres.T / posterior.lengths[:, None],
                np.outer(posterior.lengths**-2.0, np.ones(len(posterior.centres))),
            ]
        )
        factor = MATERN_ORDERS.get(posterior.kernel, -0.5)
        s = graph.affine(both, factor * matrix, factor * (posterior.centres**2).sum(axis=1))
        if posterior.kernel == "gauss":
            return graph("Exp", s)
        h = graph("Sqrt", graph("Abs", s))
        if posterior.kernel == "matern12":
            return graph("Exp", graph("Neg", h))
        # 1 + h²/3 comes cheaper from a second small product than from two passes over s.
        square = posterior.kernel == "matern52"
        rest = graph.affine(both, 5 / 3 * matrix, 1 + 5 / 3 * (posterior.centres**2).sum(axis=1)) if square else 1.0
        return graph("Div", graph("Add", h, rest), graph("Exp", h))

    def _trend_inputs(self, points: str) -> tuple[str, Floats, Floats]:
        """A tensor t with trend = t @ mixing + shift."""
        graph, terms, dimension = self._graph, self.posterior.terms, len(self.posterior.lengths)
        degree = -(-int(terms.max()) // dimension)
        count = max(degree, 1)
        table = np.hstack(
            [np.zeros((count * dimension, 1)), np.kron(LEGENDRE[:count, 1 : count + 1].T, np.eye(dimension))]
        )
        offset = np.append(1.0, LEGENDRE[:count, 0].repeat(dimension))
        joined = points if count == 1 else self._with_squares
        if count == 3:
            joined = graph.columns([joined, graph("Mul", graph("Mul", points, points), points)])
        if not terms[:, 1].any():
            return joined, table[:, terms[:, 0]], offset[terms[:, 0]]
        factors = [graph.affine(joined, table[:, column], offset[column]) for column in terms.T if column.any()]
        return reduce(partial(graph, "Mul"), factors), np.eye(len(terms)), np.zeros(len(terms))

    def _of_trend(self, matrix: Floats) -> str | Floats:
        if not self._mixing.any():
            return self._shift @ matrix
        return self._graph.affine(self._trend, self._mixing @ matrix, self._shift @ matrix)


def variances(graph: Graph, nodes: Sequence[PosteriorNodes]) -> str:
    """A column for each posterior: the variance of a solver run, noise included."""
    least = np.array([each.posterior.floor + each.posterior.noise for each in nodes])
    return graph("Max", graph.columns([each.unclipped_variance() for each in nodes]), least)


def encoded(graph: Graph, encoding: Encoding, inputs: str) -> str:
    """The inputs, with a column of zeros and ones for each choice."""
    if not encoding.is_choice.any():
        return inputs
    copies = np.eye(encoding.inputs)[:, encoding.source]
    # A number's column is put 1 away from its choice of -1, so that it is never marked.
    apart = graph("Abs", graph.affine(inputs, copies * encoding.is_choice, -encoding.choice.astype(float)))
    return graph.affine(inputs, copies * ~encoding.is_choice, graph.number(graph("Less", apart, 0.5)))


def _scaled(graph: Graph, scaling: Scaling | Blend, inputs: str) -> str:
    inputs = encoded(graph, scaling.encoding, inputs)
    if isinstance(scaling, Blend):
        if not scaling.logarithmic.any():
            return graph.affine(inputs, np.diag(scaling.linear), scaling.offset)
        logs = graph("Log", graph("Add", inputs, scaling.shift) if scaling.shift.any() else inputs)
        shares = np.vstack([np.diag(scaling.linear), np.diag(scaling.logarithmic)])
        return graph.affine(graph.columns([inputs, logs]), shares, scaling.offset)
    if scaling.logs.any():
        logs = graph("Log", inputs if scaling.logs.all() else graph("Max", inputs, 1e-300))
        inputs = logs if scaling.logs.all() else graph("Where", scaling.logs, logs, inputs)
    return graph("Div", graph("Sub", inputs, scaling.centre), scaling.radius)


def unwarp(graph: Graph, warp: Warp, mean: str) -> tuple[str, str | None]:
    """The response in its own unit, and the warp's stretch there unless it is 1."""
    if warp.kind == "none":
        return mean, None
    if warp.kind == "log":
        size = graph("Exp", mean if warp.scale > 0 else graph("Neg", mean))
        return size if warp.scale > 0 else graph("Neg", size), size
    # There is no float64 Sinh.
    both = graph("Exp", graph("Mul", mean, np.array([1.0, -1.0])))
    half = warp.scale / 2
    return graph.affine(both, [[half], [-half]], [warp.centre]), graph("MatMul", both, [[half], [half]])


def _convert(scope: Any, operator: Any, container: Any) -> None:
    graph = Graph(scope, container)
    nodes = PosteriorNodes(graph, operator.raw_operator.posterior_, operator.inputs[0].full_name)
    graph("Identity", nodes.mean, output=operator.outputs[0].full_name)
    graph("Sqrt", nodes.variance(), output=operator.outputs[1].full_name)


def register(estimator: type, converter: Any, outputs: Any) -> None:
    """`outputs(model)` gives the name and type of each output."""

    def parse(scope: Any, model: Any, inputs: Any, custom_parsers: Any = None) -> Any:
        operator = scope.declare_local_operator(estimator.__name__, model)
        operator.inputs = inputs
        for name, kind in outputs(model).items():
            operator.outputs.append(scope.declare_local_variable(name, kind))
        return list(operator.outputs)

    update_registered_converter(estimator, estimator.__name__, lambda operator: None, converter, parser=parse)


for _estimator in (Kriging, SupportVectors):
    register(_estimator, _convert, lambda _: {name: DoubleTensorType([None, 1]) for name in ("mean", "deviation")})
