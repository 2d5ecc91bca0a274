# A biased simulation, ten tests of four inputs and five of the responses (Choi et al. 2017).
# The tests are drawn from model.py's `truth`, whose reliabilities are 63, 69 and 67 %.
# try: crashworthy confidence study.yaml --tests tests.csv --inputs inputs.csv
name: side-impact-tests
parameters:
  x1: {unit: mm, distribution: {type: normal, mean: 0.5, cov: 0.03}}
  x2: {unit: mm, distribution: {type: normal, mean: 1.3, cov: 0.03}}
  x3: {unit: mm, distribution: {type: normal, mean: 0.5, cov: 0.03}}
  x4: {unit: mm, distribution: {type: normal, mean: 1.3, cov: 0.03}}
  x5: {unit: mm, distribution: {type: normal, mean: 1.1, cov: 0.03}}
  x6: {unit: mm, distribution: {type: normal, mean: 1.5, cov: 0.03}}
  x7: {unit: mm, distribution: {type: normal, mean: 0.5, cov: 0.03}}
  x8: {unit: GPa, distribution: {type: from_data}}
  x9: {unit: GPa, distribution: {type: from_data}}
  x10: {unit: mm, distribution: {type: from_data}}
  x11: {unit: mm, distribution: {type: from_data}}
solver: {kind: python, function: "model.py:simulate", vectorized: true}
requirements:
  limits:
    lower_rib: {max: 31.5, unit: mm}
    pubic_force: {max: 3.98, unit: kN}
    door_velocity: {max: 15.55, unit: m/s}
