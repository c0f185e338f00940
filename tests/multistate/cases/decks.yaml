# 651 Nebraska bridge decks, rated from 9 down to 3 between 1992 and 2018. Real records, illustrative costs.
format: 1
name: Nebraska bridge decks
step: 1 year
horizon: 60 years
assets: 651

records:
  asset: bridge
  time: year
  unit: year
  readings:
    survey:
      column: deck
      labels: {9: excellent, 8: very_good, 7: good, 6: satisfactory, 5: fair, 4: poor, 3: poor, N: skipped}
  actions:
    column: deck_intervention
    labels: {Repair: repair, Rehab: replace, Replace: replace, Insp. Variance: skipped}
    done: before_reading

parameters:
  survey_every: 2 years
  repair_at: [fair]

components:
  deck:
    states: [excellent, very_good, good, satisfactory, fair, poor]
    initial: fit
    wear:
      excellent: {stay: {weibull: fit}, to: {very_good: fit, good: fit}}
      very_good: {stay: {weibull: fit}, to: {good: fit, satisfactory: fit}}
      good: {stay: {weibull: fit}, to: {satisfactory: fit, fair: fit}}
      satisfactory: {stay: {weibull: fit}, to: {fair: fit, poor: fit}}
      fair: {stay: {weibull: fit}}

down: {deck: poor}

inspections:
  survey: {every: $survey_every, cost: 900, reads: deck, errors: fit_neighbours}

actions:
  repair:
    cost:
      - {when: {deck: poor}, then: 500000}
      - {when: {deck: fair}, then: 260000}
      - {when: {deck: satisfactory}, then: 130000}
      - {then: 90000}
    sets: {deck: {excellent: fit, very_good: fit, good: fit, satisfactory: fit}}
  replace: {cost: 700000, sets: {deck: excellent}}

rules:
  - {when: {survey: $repair_at}, do: repair}
  - {when: {survey: poor}, do: replace}

indicators:
  disruption:
    cost: 1
    value:
      - {when: {deck: satisfactory}, then: 1000}
      - {when: {deck: fair}, then: 8000}
      - {when: {deck: poor}, then: 90000}

optimize:
  vary:
    survey_every: {from: 1 year, to: 8 years}
    repair_at: {among: [[], [fair], [satisfactory, fair], [good, satisfactory, fair]]}
  minimize: long_run_per_year(cost)
  subject_to:
    - long_run_mean(state.deck.poor) <= 0.0003
