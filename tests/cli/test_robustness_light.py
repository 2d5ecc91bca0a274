from support.studies import python_study

NORMAL = {"min": 0, "max": 1, "distribution": {"type": "normal", "std": 0.01}}


def test_no_light_is_green_if_many_runs_fail(cli):
    """The limit is ten deviations away, but the solver gives nothing for the lower half."""
    model = "import numpy as np\ndef simulate(a):\n    return {'y': np.where(a < 0.5, np.nan, a)}\n"
    study = python_study(model, {"vectorized": True}, parameters={"a": NORMAL})
    result = cli("robustness", study, "--samples=40", "--json").json
    assert (result["failed_runs"], result["responses"]["y"]["light"]) == (20, "amber")
