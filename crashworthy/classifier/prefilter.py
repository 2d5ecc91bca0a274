"""Sort out plainly unworthy designs with small parts of a classifier's graph."""

import threading
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import onnxruntime as ort

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.model.answers import CRASHWORTHY, OUT_OF_DOMAIN, UNWORTHY
from crashworthy.model.info import ModelInfo
from crashworthy.renamed import old_names

if TYPE_CHECKING:
    from crashworthy.classifier.graph_parts import GraphParts, Part

DOMAIN_TENSOR = "in_domain"
SCREEN_PREFIX = "may_pass_"
"""Tensors of this name are false where a response's mean alone puts the probability below one half."""

_VERDICT = ["verdict", "probability"]
_SAMPLE = 128  # designs by which the screens are put in order
_BLOCK_VALUES = 2**17  # in a stage's widest tensor. Empirical: the fastest of 2**14 to 2**17, on four models
_KEPT_VALUES = 2**19  # handed from stage to stage at a time, which is 4 MB
_WIDEST_KEPT = 512  # columns; a wider tensor is computed again, as many responses would fill the memory with them
_NARROW = 64  # columns; a wider tensor has one for each run, and is dear to compute and to hand on
_MANY = 1 / 2  # of the designs. Empirical: about where both ways cost the same, on crashbox models of 121 and 270 runs

_Stages = list[tuple["Part", "ort.InferenceSession | _QuickScreen"]]


def open_session(graph: bytes) -> ort.InferenceSession:
    options = ort.SessionOptions()
    # Callers bring their own threads and processes; a pool inside would spin and starve them.
    options.intra_op_num_threads = 1
    options.log_severity_level = 4
    return ort.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


class Prefilter:
    """Runs a graph in stages: the domain's test, the responses' screens, and the verdict.

    Each stage sees only the designs that passed those before it. If the model has few runs, or many designs of a
    sample pass its screens, the verdict goes on from what they computed. Otherwise the screens are made quick, and
    the whole graph judges the designs that they leave.
    """

    def __init__(self, graph: bytes, card: ModelInfo) -> None:
        self._graph = graph
        self._card = card
        self._lock = threading.Lock()
        self._built: _Stages = []

    def sort(self, designs: Floats, block: int) -> tuple[Ints, Ints]:
        """Verdict codes, and the rows for which the screens leave them open."""
        codes = self._codes(self._stages()[:-1], designs, block, 0.0)
        rows = np.flatnonzero(codes == CRASHWORTHY)
        codes[rows] = UNWORTHY
        return codes, rows

    def verdicts(self, designs: Floats, block: int, threshold: float) -> Ints:
        """The graph's verdict codes, with nothing crashworthy below the threshold. Blocks have at least this size."""
        return self._codes(self._stages(), designs, block, threshold)

    def _codes(self, stages: _Stages, designs: Floats, block: int, threshold: float) -> Ints:
        size = block * max(_KEPT_VALUES // block // (1 + sum(part.handed_on for part, _ in stages)), 1)
        codes = np.empty(len(designs), dtype=np.int64)
        for start in range(0, len(designs), size):
            codes[start : start + size] = _sifted(stages, designs[start : start + size], block, threshold)
        return codes

    def _stages(self) -> _Stages:
        """Built on first use."""
        with self._lock:
            if not self._built:
                self._built = _stages_of(self._graph, self._card.space.sample(_SAMPLE, np.random.default_rng(0)))
            return self._built


class _QuickScreen:
    """Runs a screen as a session would, but with NumPy's exponentials, which with AVX-512 are five times faster.

    They differ from onnxruntime's in the last digit, so nothing that is computed here is used to accept a design.
    """

    def __init__(self, screen: "Part") -> None:
        parts, self._outputs = _parts_of(screen.graph), screen.outputs
        exponents = parts.exponentials(wider_than=_NARROW)
        pieces = parts.cut([*([exponent] for exponent in exponents.values()), screen.outputs], given=exponents)
        self._pieces = [(piece, open_session(piece.graph), name) for piece, name in zip_longest(pieces, exponents)]

    def run(self, _: None, inputs: dict[str, Floats]) -> list[np.ndarray]:
        values = dict(inputs)
        for piece, session, exponential in self._pieces:
            found = session.run(None, {name: values[name] for name in piece.inputs})
            values.update(zip(piece.outputs, found, strict=True))
            if exponential:
                with np.errstate(all="ignore"):  # far from a run it overflows, and the correlation is then 0
                    values[exponential] = np.exp(found[0])
        return [values[name] for name in self._outputs]


def _parts_of(graph: bytes) -> "GraphParts":
    from crashworthy.classifier.graph_parts import GraphParts  # a single check need not import onnx

    return GraphParts(graph)


def _stages_of(graph: bytes, sample: Floats) -> _Stages:
    parts = _parts_of(graph)
    passes = _screened(parts, sample)
    tests = [[name] for name in (DOMAIN_TENSOR, *_in_order(parts, passes))]
    if np.all(list(passes.values()), axis=0).mean() > _MANY or not parts.exponentials(wider_than=_NARROW):
        return [(part, open_session(part.graph)) for part in parts.cut([*tests, _VERDICT], _WIDEST_KEPT)]
    (domain, *screens), (verdict,) = parts.cut(tests, _NARROW), parts.cut([_VERDICT])
    quick = [(screen, _QuickScreen(screen)) for screen in screens]
    return [(domain, open_session(domain.graph)), *quick, (verdict, open_session(verdict.graph))]


def _screened(parts: "GraphParts", sample: Floats) -> dict[str, Mask]:
    """Which of the designs each screen passes, without the screens that pass all."""
    names = [name for name in parts.tensors if name.startswith(SCREEN_PREFIX)]
    passes = open_session(parts.cut([names])[0].graph).run(None, {"design": sample}) if names else []
    return {name: passed for name, passed in zip(names, passes, strict=True) if not passed.all()}


def _in_order(parts: "GraphParts", passes: dict[str, Mask]) -> list[str]:
    """First the screen that rejects most for each node that it adds."""
    order: list[str] = []
    while left := [name for name in passes if name not in order]:
        known = parts.needed([DOMAIN_TENSOR, *order])
        order.append(max(left, key=lambda name: (~passes[name]).sum() / len(parts.needed([name], known))))
    return order


def _sifted(stages: _Stages, designs: Floats, block: int, threshold: float) -> Ints:
    """Verdict codes, which are crashworthy for the designs that pass all these stages."""
    codes, rows = np.full(len(designs), OUT_OF_DOMAIN), np.arange(len(designs))
    kept = {"design": (rows, designs)}
    for part, session in stages:
        if not len(rows):
            break
        inputs = {name: _of_rows(*kept[name], rows) for name in part.inputs}
        size = max(block, _BLOCK_VALUES // part.widest)
        blocks = [
            session.run(None, {name: values[start : start + size] for name, values in inputs.items()})
            for start in range(0, len(rows), size)
        ]
        found = blocks[0] if len(blocks) == 1 else list(map(np.concatenate, zip(*blocks, strict=True)))
        kept |= {name: (rows, values) for name, values in zip(part.outputs, found, strict=True)}
        is_verdict = part.outputs == _VERDICT
        rows = rows[(found[0] == CRASHWORTHY) & (found[1] >= threshold) if is_verdict else found[0][:, 0]]
        codes[rows] = UNWORTHY
    codes[rows] = CRASHWORTHY
    return codes


def _of_rows(present: Ints, values: Floats, rows: Ints) -> Floats:
    """The values of some of the rows for which they were computed."""
    return (
        np.ascontiguousarray(values) if len(rows) == len(present) else values.take(present.searchsorted(rows), axis=0)
    )


__getattr__ = old_names(__name__)
