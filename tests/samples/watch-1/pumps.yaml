# The records beside this study are simulated.
format: 1
name: Pumps
step: 1 month
horizon: 120 months
records: {file: pumps.csv, asset: pump, time: month, unit: month, began: fitted, readings: {look: look}, actions: work}
parameters: {every: 12 months}
components:
  seal:
    states: [good, worn]
    wear: {good: {stay: {weibull: fit}}}
down: {seal: worn}
inspections: {look: {every: 3 months, reads: seal}}
actions: {renew: {cost: 100, sets: {seal: good}}}
rules: [{every: $every, do: renew}]
optimize:
  vary: {every: {from: 3 months, to: 24 months, by: 3 months}}
  minimize: mean(cost)
  subject_to: [mean(availability) >= 0.94]
