# 400 railway culverts, graded from 1 (good) to 4 (failed). The records are simulated and the costs illustrative.
# They were drawn with Weibull stays (scale, shape) of 14 years, 2.2; 9 years, 1.8; and 6 years, 1.6, and with
# relining now and then.
format: 1
name: Railway culverts
step: 1 year
horizon: 60 years
assets: 400

records:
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
      good: {stay: {weibull: {scale: 13.8686462398 years, shape: 2.19001463771}}}
      fair: {stay: {weibull: {scale: 9.37725601089 years, shape: 1.85025118017}}}
      poor: {stay: {weibull: {scale: 6.50345126742 years, shape: 1.46621373171}}}

down: {barrel: failed}

inspections:
  survey: {every: $survey_every, cost: 700, reads: barrel, errors: {good: {fair: 0.0491869115798}, fair: {good: 0.075984673727, poor: 0.0514716248289}, poor: {fair: 0.104401672148, failed: 0.052894179845}, failed: {poor: 0.175526727868}}}

actions:
  reline: {cost: 30000, sets: {barrel: {good: 0.836868200722, fair: 0.163131799278}}}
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
