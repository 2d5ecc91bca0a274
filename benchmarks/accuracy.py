"""The share of validation designs misclassified, by method and number of runs."""

import argparse

import numpy as np

import problems
from learners import METHODS
from trials import print_table, run_all

FULL = (20, 25, 30, 40, 50, 70, 100, 140, 200, 270)
SHORT = (20, 30, 50, 100)
GOAL = 0.01
SEEDS = 30


def budgets(problem, method):
    if not problem.startswith("crashbox"):
        return SHORT
    return FULL[:7] if method in ("batch-8", "svr") else FULL


def accuracy(name, method, seed):
    problem, truth = problems.load(name, seed)
    marks = []
    for called, extras in METHODS[method](problem, budgets(name, method), seed):
        cells = [called & truth, called & ~truth, ~called & truth, ~called & ~truth]
        mark = {"error": float((called != truth).mean()), "confusion": [int(cell.sum()) for cell in cells]}
        if extras:
            sure = extras["probability"] >= 0.9
            mark |= {"estimate": extras["estimate"], "sure": int(sure.sum()), "kept": int(truth[sure].sum())}
        marks.append(mark)
    return marks


def runs_to_goal(marks, errors):
    """Where the median error first falls to the goal, interpolated between budgets in logarithms."""
    k = next((k for k, error in enumerate(errors) if error <= GOAL), None)
    if not k:
        return f"> {marks[-1]}" if k is None else marks[0]
    pair = np.log(np.maximum(errors[k - 1 : k + 1], 1e-5))[::-1]
    return round(float(np.exp(np.interp(np.log(GOAL), pair, np.log(marks[k - 1 : k + 1])[::-1]))))


def report(name, results):
    truth = problems.load(name)[1]
    print(f"\n### {name}: {truth.mean():.1%} feasible")
    if name == "crashbox-scatter":
        print(f"Noise floor: {(truth != problems.load('crashbox')[1]).mean():.2%}")
    rows = []
    for method, trials in results.items():
        low, median, high = np.quantile([[m["error"] for m in t] for t in trials], [0.1, 0.5, 0.9], axis=0)
        cells = [f"{100 * m:.2f} ({100 * a:.2f}-{100 * b:.2f})" for a, m, b in zip(low, median, high, strict=True)]
        cells += [""] * (len(budgets(name, "")) - len(cells))
        rows.append([method, *cells, runs_to_goal(budgets(name, method), median)])
    print_table(["Runs", *budgets(name, ""), "Runs to 1 %"], rows)
    if "responses" not in results:
        return
    rows = []
    for runs, marks in zip(budgets(name, "responses"), zip(*results["responses"], strict=True), strict=True):
        # Below one validation design the true error is not resolved.
        least = 1 / len(truth)
        ratios = np.array([max(m["estimate"], least) / max(m["error"], least) for m in marks])
        kept = sum(m["kept"] for m in marks) / max(sum(m["sure"] for m in marks), 1)
        confusion = np.median([m["confusion"] for m in marks], axis=0).round().astype(int)
        rows.append([runs, *confusion, f"{kept:.1%}", f"{((ratios >= 1 / 3) & (ratios <= 3)).sum()}/{len(marks)}"])
    classes = ["True crashworthy", "False crashworthy", "False unworthy", "True unworthy"]
    print_table(["Runs", *classes, "Feasible at p >= 0.9", "Estimate within 3x"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=[*problems.FUNCTIONS, *problems.ROWS])
    parser.add_argument("--methods", nargs="+", default=list(METHODS))
    arguments = parser.parse_args()
    for name in arguments.problems:
        # UQpy cannot pick among rows; batches and SVR are measured on the crashbox alone.
        left_out = {"uqpy"} if name in problems.ROWS else set()
        left_out |= set() if name == "crashbox" else {"batch-8", "svr"}
        cases = {m: [(name, m, seed) for seed in range(SEEDS)] for m in arguments.methods if m not in left_out}
        done = run_all(accuracy, [case for group in cases.values() for case in group])
        report(name, {method: [done[case] for case in group] for method, group in cases.items()})
