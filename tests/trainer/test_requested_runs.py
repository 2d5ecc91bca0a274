"""What a training makes of the runs that designers have asked for."""

import math
import threading

from crashworthy import Study
from crashworthy.runs import Design, Purpose
from crashworthy_gateway.server import gateway_for
from crashworthy_trainer.loop import Loop
from crashworthy_trainer.runner import Runner
from support.studies import LIMIT, SQUARE


def test_requested_runs_are_learned_on_top_of_the_budget_and_do_not_replace_the_start(home):
    made = []

    def solver(a, b):
        made.append((a, b))
        return {"y": a * a + math.sin(b)}

    def learned():
        loop = Loop(study, Runner(study, gateway), threading.Event())
        loop.run(lambda: None)
        return {tuple(design) for design in loop.learner.data.designs.tolist()}

    def request(*designs):
        designs = [Design({"a": a, "b": b}) for a, b in designs]
        list(gateway.run(gateway.describe("part"), designs, Purpose.REQUESTED))

    study = Study(name="part", parameters=SQUARE, solver=solver, requirements=LIMIT, training={"budget": 6})
    corner = [(0.01 * k, 0.02) for k in range(7)]
    with gateway_for(study) as gateway:
        request(*corner)
        first = learned()
        assert (len(first), len(made)) == (7 + 6, 7 + 6)
        assert max(a for a, _ in first) > 0.75
        request((0.4, 0.45))
        assert learned() == first | {(0.4, 0.45)}
        assert len(made) == 7 + 6 + 1
