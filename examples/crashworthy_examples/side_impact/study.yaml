# A car's side impact (Gu et al. 2001): eleven parameters and ten limits.
name: side-impact
parameters:
  x1: {min: 0.5, max: 1.5, unit: mm}
  x2: {min: 0.45, max: 1.35, unit: mm}
  x3: {min: 0.5, max: 1.5, unit: mm}
  x4: {min: 0.5, max: 1.5, unit: mm}
  x5: {min: 0.875, max: 2.625, unit: mm}
  x6: {min: 0.4, max: 1.2, unit: mm}
  x7: {min: 0.4, max: 1.2, unit: mm}
  x8: {min: 0.192, max: 0.4, unit: GPa}
  x9: {min: 0.15, max: 0.345, unit: GPa}
  x10: {min: -30, max: 30, unit: mm}
  x11: {min: -30, max: 30, unit: mm}
solver: {kind: python, function: "model.py:simulate", vectorized: true}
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
training: {budget: 150, initial: 24}
