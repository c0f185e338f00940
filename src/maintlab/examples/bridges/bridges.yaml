# 300 bridge decks, graded each year from 1 (good) to 5 (closed). The records are simulated from the laws below, and the
# costs are illustrative.
format: 1
name: County bridges
step: 1 year
horizon: 30 years
discount: 4% per year
currency: $

records:
  file: decks.csv
  asset: bridge
  time: year
  unit: year
  readings:
    survey:
      column: grade
      labels: {1: good, 2: satisfactory, 3: fair, 4: poor, 5: closed}
  contexts: {district: district}

attributes:
  area: area_m2
  traffic: vehicles_a_day

contexts:
  district: {values: {north: 0.5, south: 0.5}}

components:
  deck:
    states: [good, satisfactory, fair, poor, closed]
    initial: {good: 0.3, satisfactory: 0.3, fair: 0.3, poor: 0.1}
    wear:
      good: {stay: {exponential: {mean: 18 years}}}
      satisfactory: {stay: {exponential: {mean: 14 years}}}
      fair: {stay: {exponential: {mean: 15 years}}}
      poor: {stay: {exponential: {mean: 12 years}}}

down: {deck: closed}

inspections:
  survey: {every: 1 year, cost: 400, reads: deck}

actions:
  seal:
    cost: 2000 + 180 * area
    sets: {deck: [{when: {deck: satisfactory}, then: {good: 0.9, same: 0.1}}]}
  overlay:
    cost: 15000 + 700 * area
    sets: {deck: [{when: {deck: [satisfactory, fair]}, then: good}, {when: {deck: poor}, then: {fair: 0.6, same: 0.4}}]}
  replace:
    cost: 60000 + 2200 * area
    sets: {deck: good}

rules:                           # today's practice, which a programme replaces
  - {when: {survey: [poor, closed]}, do: replace}

indicators:
  harm:                          # repairs, delays and detours, in a year
    value: 1
    cost:
      - {when: {deck: satisfactory}, then: 5 * area + 4 * traffic}
      - {when: {deck: fair}, then: 35 * area + 25 * traffic}
      - {when: {deck: poor}, then: 220 * area + 150 * traffic}
      - {when: {deck: closed}, then: 600 * area + 900 * traffic}

programme:
  budget: 2_000_000 per year
  weight: area
