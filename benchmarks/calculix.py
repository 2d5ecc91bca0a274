"""Train the CalculiX crashbox with 60 runs, and check it on 100 fresh ones. About 20 minutes of one core."""

import os

import crashworthy_examples
from crashworthy import load_study
from crashworthy_gateway.server import gateway_for
from crashworthy_trainer.training import train
from trials import RESULTS

if __name__ == "__main__":
    os.environ["CRASHWORTHY_HOME"] = str(RESULTS / "calculix")
    study = load_study(crashworthy_examples.folder("crashbox-calculix"))
    study = study.changed("training", budget=160, holdout=100, batch=1, stop="budget")
    with gateway_for(study) as gateway:
        result = train(study, gateway)
    print(f"{result.runs} runs, {result.failed_runs} failed. {result.explanation}")
    for name, value in result.metrics.items():
        print(f"{name}: {value:.4g}")
