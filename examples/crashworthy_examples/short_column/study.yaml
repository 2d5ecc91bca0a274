# Area against failure probability (Bogoclu, Roos and Nestorović). The least area * (1 + 100 pf) is 2.142e5.
# try: crashworthy optimize study.yaml
name: short-column
parameters:
  M1: {unit: N mm, distribution: {type: lognormal, mean: 2.5e+8, cov: 0.3}}
  M2: {unit: N mm, distribution: {type: lognormal, mean: 1.25e+8, cov: 0.3}}
  F: {unit: N, distribution: {type: lognormal, mean: 2.5e+6, cov: 0.2}}
  R: {unit: MPa, distribution: {type: lognormal, mean: 40, cov: 0.1}}
  B: {min: 100, max: 1000, unit: mm, distribution: {type: normal, cov: 0.01}}
  H: {min: 100, max: 1000, unit: mm, distribution: {type: normal, cov: 0.01}}
solver: {kind: python, function: "model.py:simulate", vectorized: true}
requirements:
  limits:
    utilisation: {max: 1}
optimization:
  objectives: {area: {goal: min}, pf: {goal: min}}
  exact: {area: B * H, ratio: B / H}
  constraints: {ratio: {min: 0.5, max: 2}}
  max_pf: 1.35e-3
  budget: 128
  initial: 64
  batch: 16
