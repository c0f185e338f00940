# 400 railway culverts, graded from 1 (good) to 4 (failed). The records are simulated and the costs illustrative.
# They were drawn with Weibull stays (scale, shape) of 14 years, 2.2; 9 years, 1.8; and 6 years, 1.6, and with
# relining now and then.
format: 1
name: Railway culverts
step: 1 year
horizon: 60 years
assets: 400

records:
  file: inspections.csv
  asset: culvert
  time: year
  unit: year
  began: built
  readings:
    survey:
      column: grade
      labels: {1: good, 2: fair, 3: poor, 4: failed}
  actions:
    column: work
    labels: {relined: reline, rebuilt: rebuild}

parameters:                      # today's policy
  survey_every: 2 years
  reline_at: []

components:
  barrel:
    states: [good, fair, poor, failed]
    entry_cost: {failed: 250000}
    wear:
      good: {stay: {weibull: fit}}
      fair: {stay: {weibull: fit}}
      poor: {stay: {weibull: fit}}

down: {barrel: failed}

inspections:
  survey: {every: $survey_every, cost: 700, reads: barrel, errors: fit_neighbours}

actions:
  reline: {cost: 30000, sets: {barrel: {good: fit, fair: fit}}}
  rebuild: {cost: 120000, sets: {barrel: good}}

rules:
  - {when: {survey: $reline_at}, do: reline}
  - {when: {survey: failed}, do: rebuild}

optimize:
  vary:
    survey_every: {from: 1 year, to: 6 years}
    reline_at: {among: [[], [poor], [fair, poor]]}
  minimize: long_run_per_year(cost)
  subject_to:
    - long_run_per_year(entries.barrel.failed) <= 2

risk_based:                      # for --risk-based
  actions: [reline]              # a culvert found failed is still rebuilt
  longest_gap: {survey: 10 years}
