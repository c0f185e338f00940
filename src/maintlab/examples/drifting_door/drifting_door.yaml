# A train door whose settings drift, after the scenario of Rozas (2014, section 5.5.2). The figures are illustrative.
# The records are simulated: from 2023 on the leaves wear 25% faster than is written here, and the roller as before.
format: 1
name: Train door with drifting wear
step: 1 week
horizon: 300 weeks

records:
  file: inspections.csv
  asset: door
  time: date
  began: fitted
  readings:
    leaves_check: {column: leaves}
    roller_check: {column: roller}
  actions: {column: reset, labels: {partial: partial_reset, full: full_reset}}

parameters:
  partial_every: 20 weeks
  full_every: 40 weeks

components:
  leaves:
    states: [nominal, wide]
    wear:
      nominal: {stay: {weibull: {scale: 30 weeks, shape: 4}}}
  roller:
    states: [normal, high]
    wear:
      normal: {stay: {geometric: {leave: 0.01}}}

inspections:
  leaves_check:
    every: 4 weeks
    cost: 20
    reads: leaves
    errors: {nominal: {wide: 0.005}, wide: {nominal: 0.05}}
  roller_check: {every: 4 weeks, cost: 10, reads: roller}

actions:
  partial_reset: {cost: 500, sets: {leaves: nominal}}
  full_reset: {cost: 1500, sets: {leaves: nominal, roller: normal}, replaces: [partial_reset]}

rules:
  - {every: $partial_every, do: partial_reset}
  - {every: $full_every, do: full_reset}

indicators:
  blocking:
    cost: 100
    value:
      - {when: {leaves: wide}, then: 0.97}
      - {then: 0.03}
  trapping:
    cost: 300
    value:
      - {when: {roller: high}, then: 0.1}

optimize:
  vary:
    partial_every: {from: 6 weeks, to: 30 weeks}
    full_every: {from: 12 weeks, to: 80 weeks, by: 2 weeks}
  minimize: mean(cost)
  subject_to:
    - mean(indicator.blocking) <= 0.065
    - mean(indicator.trapping) <= 0.018
    - $partial_every <= $full_every
