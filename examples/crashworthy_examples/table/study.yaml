# Learn from runs that were made earlier. runs.csv holds 80 runs of the crashbox example; put yours in its place.
name: old-runs
parameters:                            # matched to the columns by name, whatever their letter case
  t1: {min: 0.7, max: 4.0, unit: mm}
  t2: {min: 0.7, max: 4.0, unit: mm}
  m: {min: 20, max: 200, unit: kg}
solver:
  kind: table
  file: runs.csv                       # or .tsv or .xlsx
  valid: {column: status, equals: ok}  # leave this out if every row is good
requirements:
  limits:
    peak_force: {max: 200, unit: kN}
    intrusion: {max: 60, unit: mm}
