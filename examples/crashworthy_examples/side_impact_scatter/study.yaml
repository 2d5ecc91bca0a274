# One design of the side impact (Gu et al. 2001) under scatter. Its true failure probability is 0.174.
# try: crashworthy robustness study.yaml
name: side-impact-scatter
parameters:
  x1: {min: 0.5, max: 1.5, value: 0.5, unit: mm, distribution: {type: normal, std: 0.03}}
  x2: {min: 0.45, max: 1.35, value: 1.34853, unit: mm, distribution: {type: normal, std: 0.03}}
  x3: {min: 0.5, max: 1.5, value: 0.5, unit: mm, distribution: {type: normal, std: 0.03}}
  x4: {min: 0.5, max: 1.5, value: 1.32386, unit: mm, distribution: {type: normal, std: 0.03}}
  x5: {min: 0.875, max: 2.625, value: 0.88581, unit: mm, distribution: {type: normal, std: 0.03}}
  x6: {min: 0.4, max: 1.2, value: 1.2, unit: mm, distribution: {type: normal, std: 0.03}}
  x7: {min: 0.4, max: 1.2, value: 0.4, unit: mm, distribution: {type: normal, std: 0.03}}
  x8: {unit: GPa, distribution: {type: normal, mean: 0.345, std: 0.006}}
  x9: {unit: GPa, distribution: {type: normal, mean: 0.192, std: 0.006}}
  x10: {unit: mm, distribution: {type: normal, mean: 0, std: 10}}
  x11: {unit: mm, distribution: {type: normal, mean: 0, std: 10}}
solver: {kind: python, function: "crashworthy_examples.side_impact.model:simulate", vectorized: true}
requirements:
  limits:
    abdomen_load: {max: 1, unit: kN}
    upper_rib: {max: 32, unit: mm}
    middle_rib: {max: 32, unit: mm}
    lower_rib: {max: 32, unit: mm}
    upper_viscous: {max: 0.32, unit: m/s}
    middle_viscous: {max: 0.32, unit: m/s}
    lower_viscous: {max: 0.32, unit: m/s}
    pubic_force: {max: 4.01, unit: kN}
    pillar_velocity: {max: 9.9, unit: m/s}
    door_velocity: {max: 15.69, unit: m/s}
