# A soft contact and a high, steady first frequency, while the nut keeps its place (Bogoclu, Roos and Nestorović).
# try: crashworthy optimize study.yaml
name: lead-screw
parameters:
  radius: {min: 1.29625e-3, max: 9.07375e-3, unit: m, distribution: {type: normal, cov: 0.05}}
  speed: {min: 25, max: 175, unit: rad/s, distribution: {type: normal, cov: 0.1}}
  kick: {unit: rad/s, distribution: {type: uniform, lower: -2.5e-3, upper: -2.5e-4}}
  lead_angle: {min: 2, max: 8, unit: deg, distribution: {type: normal, cov: 0.05}}
  mass: {unit: kg, distribution: {type: uniform, lower: 4, upper: 6}}
  log_inertia: {min: -7, max: -5, distribution: {type: normal, cov: 0.1}}
  stiffness: {min: 0.25, max: 1.75, unit: N m/rad, distribution: {type: normal, cov: 0.05}}
  damping: {min: 3.0e-4, max: 3.0e-2, unit: N m s/rad, distribution: {type: normal, cov: 0.05}}
  force: {unit: N, distribution: {type: uniform, lower: 50, upper: 250}}
  log_contact: {min: 4, max: 8, distribution: {type: normal, cov: 0.05}}
  contact_damping: {min: 25, max: 175, unit: kg/s, distribution: {type: normal, cov: 0.05}}
solver: {kind: python, function: "model.py:simulate", vectorized: true}
requirements:
  limits:
    position_error: {max: 0.1}
optimization:
  objectives:
    contact: {goal: min}
    frequency: {goal: max}
    frequency_scatter: {goal: min, response: frequency, mean: 0, std: 1}
  exact: {contact: log_contact}
  max_pf: 0.01
  budget: 256
  initial: 128
  batch: 32
  reference: [8, 0, 512]
