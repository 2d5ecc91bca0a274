# A beam in three-point bending with two ways to fail (Most 2023). The true failure probability is 1.377e-6.
# try: crashworthy reliability study.yaml
name: beam
parameters:
  load: {unit: N, distribution: {type: normal, mean: 700, std: 180}}
  length: {unit: mm, distribution: {type: normal, mean: 2000, std: 20}}
  width: {unit: mm, distribution: {type: normal, mean: 50, std: 2}}
  height: {unit: mm, distribution: {type: normal, mean: 100, std: 2}}
  E: {unit: MPa, distribution: {type: lognormal, mean: 11000, std: 2230}}
  strength: {unit: MPa, distribution: {type: lognormal, mean: 22, std: 4.4}}
solver: {kind: python, function: "model.py:simulate", vectorized: true}   # without it, runs count as expensive
requirements:
  limits:
    deflection: {max: 10, unit: mm, safety: {max: 6}}
    load_ratio: {max: 1, safety: {max: 0.7}}
