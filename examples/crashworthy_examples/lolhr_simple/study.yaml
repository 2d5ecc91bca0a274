# Two objectives and one limit state. The true front's hypervolume is 3.199.
# try: crashworthy optimize study.yaml
name: lolhr-simple
parameters:
  x1: {min: -5, max: 5, distribution: {type: normal, std: 0.2}}
  x2: {min: -5, max: 5, distribution: {type: normal, std: 0.2}}
solver: {kind: python, function: "model.py:simulate", vectorized: true}
requirements:
  limits:
    g: {min: 0}
optimization:
  objectives:
    f1: {goal: min, variance: 1.96}
    f2: {goal: min, variance: 1.96}
  max_pf: 1.0e-6
  budget: 64
  initial: 32
  batch: 8
  reference: [1.75, 1.5]
