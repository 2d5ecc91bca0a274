"""No run confirms a prior that has learned it, by whatever way it came to the present solver."""

import numpy as np
import pytest

from crashworthy import load_study
from crashworthy_gateway.server import gateway_for
from crashworthy_registry import Registry
from crashworthy_trainer.joint_runner import runner_of
from crashworthy_trainer.priors import PRIOR_CHECKSUM, Priors
from support.studies import MODEL, python_study, run_designs, write_study


def priors_of(study_file, prior):
    study = load_study(study_file).changed("training", prior=prior)
    with gateway_for(study) as gateway:
        return Priors(study, runner_of(study, gateway), Registry())


@pytest.mark.slow
def test_adopted_runs_a_grown_table_and_a_deck_changed_back_are_known_as_learned(cli):
    cli("train", python_study(), "--budget", "6")
    learned = ["part/1 has learned the present runs of part, so it is not used as their prior"]
    runs = [run["design"] for run in cli("runs", "list", "--json").json["runs"]]

    cli("runs", "adopt", study := python_study(MODEL + "# a comment\n"))
    priors = priors_of(study, "part/1")
    assert (priors.warnings, priors.cases) == (learned, {"": None})

    rows = [*((run["a"], run["b"]) for run in runs), (0.5, 0.5)]
    table = "a,b,y\n" + "".join(f"{a},{b},{a * a + np.sin(b)}\n" for a, b in rows)
    assert priors_of(write_study({"kind": "table", "file": "t.csv"}, {"t.csv": table}), "part/1").warnings == learned

    # The same designs with other results are new evidence.
    run_designs(study := python_study(MODEL.replace("a * a", "1.2 * a * a")), *runs)
    result = cli("train", study, "--prior", "part/1", "--budget", "6", "--json").json
    assert not any("has learned" in warning for warning in result["warnings"])
    (warning,) = priors_of(python_study(), "part/2").warnings
    assert warning.startswith("part/1, on which part/2 is built, has learned the present runs")

    # Training again on the challenger gives the same file, which is then its own prior.
    registry = Registry()
    checksum = registry.fetch("part/1").checksum
    registry.client.set_model_version_tag("part", "1", PRIOR_CHECKSUM, checksum)
    assert priors_of(python_study(), "part/1").warnings == learned
