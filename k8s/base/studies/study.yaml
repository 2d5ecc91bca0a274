# The gateway offers the studies in this folder. Replace it in your overlay.
name: crashbox
parameters:
  t1: {min: 0.7, max: 4.0, unit: mm}
  t2: {min: 0.7, max: 4.0, unit: mm}
  m: {min: 20, max: 200, unit: kg}
solver:
  kind: python
  function: crashworthy_examples.crashbox.model:simulate
requirements:
  corridor:
    max_deformation: 54
    sections:
      - {to: 28, min: 0, max: 65.93}
      - {to: 54, min: 0, max: 66.02}
training: {budget: 270, initial: 20}
