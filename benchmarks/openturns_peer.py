"""Runs and time beside OpenTURNS, each scaled to the CoV of 5 % by the scatter that is really seen over seeds."""

import time

import numpy as np
import openturns as ot

from crashworthy.criteria import margins
from crashworthy.reliability.choice import METHODS, Goal
from reliability_problems import TRUTH, limit_state, parts
from trials import print_table

SEEDS = 200
CASES = [
    ("four-branch", "monte-carlo"),
    ("beam", "importance"),
    ("RP107", "importance"),
    ("four-branch", "directional"),
    ("RP107", "subset"),
    ("beam", "subset"),
]


def theirs(name, method, seed):
    """On the same vectorised function, with OpenTURNS doing its own transformation."""
    solve, criteria, inputs = parts(name)
    calls = []
    spread = margins(
        criteria, solve(inputs.from_normal(np.random.default_rng(0).standard_normal((200, inputs.dimension))))
    ).std(axis=0)

    def g(sample):
        calls.append(len(sample))
        scaled = margins(criteria, solve(np.array(sample))) / spread
        # Its FORM takes one limit state, so it is given the one that matters.
        return scaled[:, :1] if method == "importance" else scaled.min(axis=1, keepdims=True)

    specs = [m.spec for m in inputs.marginals.values()]
    laws = [
        ot.Normal(s.mean, s.std) if s.type == "normal" else ot.LogNormalMuSigma(s.mean, s.std).getDistribution()
        for s in specs
    ]
    joint = ot.JointDistribution(laws)
    ot.RandomGenerator.SetSeed(seed)
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(ot.PythonFunction(len(laws), 1, func_sample=g), ot.RandomVector(joint)), ot.Less(), 0.0
    )
    if method == "importance":
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        search = ot.FORM(solver, event)
        search.run()
        algorithm, block = ot.PostAnalyticalImportanceSampling(search.getResult()), 100
    elif method == "directional":
        algorithm, block = ot.DirectionalSampling(event), 100
    elif method == "subset":
        algorithm, block = ot.SubsetSampling(event), 100
    else:
        algorithm, block = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment()), 10_000
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(200 if method == "subset" else 10**6)
    if method != "subset":
        algorithm.setMaximumCoefficientOfVariation(0.05)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), sum(calls)


def ours(name, method, seed):
    found = METHODS[method](limit_state(name), np.random.default_rng(seed), Goal())
    return found.pf, found.runs


def cost(side, name, method):
    seeds = SEEDS // 2 if method == "subset" else SEEDS
    began = time.process_time()
    pf, runs = np.array([side(name, method, seed) for seed in range(seeds)]).T
    error = np.sqrt(np.mean((pf / TRUTH[name] - 1) ** 2))
    return (error, runs.mean() * (error / 0.05) ** 2, (time.process_time() - began) / seeds * (error / 0.05) ** 2)


if __name__ == "__main__":
    ot.TBB.Disable()
    rows = []
    for name, method in CASES:
        own, peer = (cost(side, name, method) for side in (ours, theirs))
        rows.append(
            [
                name,
                method,
                f"{own[0]:.1%}, {peer[0]:.1%}",
                f"{own[1]:,.0f}",
                f"{peer[1]:,.0f}",
                f"{own[1] / peer[1]:.2f}",
                f"{own[2] / peer[2]:.2f}",
            ]
        )
    print_table(
        ["Problem", "Method", "Error seen (ours, theirs)", "Our runs", "Their runs", "Runs ratio", "Time ratio"], rows
    )
