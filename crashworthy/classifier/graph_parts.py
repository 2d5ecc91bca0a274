"""Cut an ONNX graph into parts that run one after the other, each going on from the tensors of those before it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import onnx
import onnx.utils


@dataclass(frozen=True)
class Part:
    """A model of its own. Its `outputs` are those that were asked for, and then the ones that it hands on."""

    graph: bytes
    inputs: list[str]
    outputs: list[str]
    handed_on: int
    """The number of values that it hands on for each design."""
    widest: int
    """The columns of its widest tensor."""


class GraphParts:
    def __init__(self, graph: bytes) -> None:
        model = onnx.shape_inference.infer_shapes(onnx.load_from_string(graph))
        self._extractor = onnx.utils.Extractor(model)
        self._inputs = [value.name for value in model.graph.input]
        self._inputs_of = {name: list(node.input) for node in model.graph.node for name in node.output}
        self._widths = {value.name: width for value in model.graph.value_info if (width := _width(value))}
        self._exponents = {node.output[0]: node.input[0] for node in model.graph.node if node.op_type == "Exp"}

    @property
    def tensors(self) -> list[str]:
        return list(self._inputs_of)

    def exponentials(self, wider_than: int) -> dict[str, str]:
        """Each tensor of more columns that is an exponential, with its exponent, in the order of their nodes."""
        return {name: exponent for name, exponent in self._exponents.items() if self._widths.get(name, 0) > wider_than}

    def needed(self, outputs: Sequence[str], known: Collection[str] = ()) -> set[str]:
        """The tensors that must be computed for these outputs, if the `known` ones need not be."""
        needed, waiting = set(), list(outputs)
        while waiting:
            if (name := waiting.pop()) in self._inputs_of and name not in needed and name not in known:
                needed.add(name)
                waiting += self._inputs_of[name]
        return needed

    def cut(
        self, wanted: Sequence[list[str]], widest_kept: float = math.inf, given: Collection[str] = ()
    ) -> list[Part]:
        """A part for each list of outputs.

        A tensor of more than `widest_kept` columns is computed again. The caller computes the `given` ones.
        """
        known, computed, inputs = {*self._inputs, *given}, [], []
        for outputs in wanted:
            computed.append(self.needed(outputs, known.difference(outputs)))
            used = {name for made in computed[-1] for name in self._inputs_of[made]}
            inputs.append(sorted(used & (known - computed[-1])))
            known |= {name for name in computed[-1] if 0 < self._widths.get(name, 0) <= widest_kept}
        parts = []
        for k, outputs in enumerate(wanted):
            later = sorted(computed[k].intersection(name for names in inputs[k + 1 :] for name in names) - {*outputs})
            graph = self._extractor.extract_model(inputs[k], outputs + later).SerializeToString()
            widest = max(self._widths.get(name, 1) for name in computed[k])
            parts.append(Part(graph, inputs[k], outputs + later, sum(self._widths[name] for name in later), widest))
        return parts


def _width(value: onnx.ValueInfoProto) -> int | None:
    """The columns of a tensor that has a row for each design. Only such a one can be handed on."""
    match [dimension.dim_value for dimension in value.type.tensor_type.shape.dim]:
        case [0, columns] if columns:
            return int(columns)
    return None
