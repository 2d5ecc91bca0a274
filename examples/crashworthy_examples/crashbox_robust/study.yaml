# The lightest crashbox with the lowest peak force that stays in its corridor when the sheets scatter.
# try: crashworthy optimize study.yaml
name: crashbox-robust
parameters:
  t1: {min: 0.8, max: 3.2, value: 1.7, unit: mm, distribution: {type: normal, cov: 0.03}}
  t2: {min: 0.8, max: 3.2, value: 1.9, unit: mm, distribution: {type: normal, cov: 0.03}}
correlations: [[t1, t2, 0.5]]
solver:
  kind: python
  function: crashworthy_examples.crashbox.model:simulate
  options: {m: 60}
requirements:
  corridor:
    sections:
      - {to: 28, max: 65.93}
      - {to: 54, max: 66.02}
optimization:
  objectives:
    mass: {goal: min}
    peak_force: {goal: min, std: 2}
  exact: {mass: 2 * 60 * 120 * 7.85e-6 * (t1 + t2)}
  max_pf: 1.0e-3
  budget: 64
