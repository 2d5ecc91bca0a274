# A limit state with many islands. The true front's hypervolume is 0.203.
# try: crashworthy optimize study.yaml
name: lolhr-tricky
parameters:
  x1: {min: -4.5, max: 4.5, distribution: {type: normal, std: 0.15}}
  x2: {min: -4.5, max: 4.5, distribution: {type: uniform, half_width: 0.25}}
solver: {kind: python, function: "model.py:simulate", vectorized: true}
requirements:
  limits:
    g: {min: 0}
optimization:
  objectives:
    f1: {goal: min, variance: 1.96}
    f2: {goal: min, variance: 1.96}
  max_pf: 0.01
  budget: 128
  initial: 64
  batch: 16
  reference: [-0.35, 0.8]
