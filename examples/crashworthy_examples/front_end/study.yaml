# The crashbox of vehicle.yaml, held to the corridor that the vehicle's requirements leave it.
# try: crashworthy corridors vehicle.yaml
name: front-crashbox
parameters:
  t1: {min: 0.7, max: 4.0, unit: mm}
  t2: {min: 0.7, max: 4.0, unit: mm}
  m: {min: 20, max: 200, unit: kg}     # of the drop test
solver: {kind: python, function: "crashworthy_examples.crashbox.model:simulate"}
requirements:
  corridor: {vehicle: vehicle.yaml, component: crashbox}
training: {budget: 100}
