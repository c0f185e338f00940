format: 1
name: A part with two policies
step: 1 year
horizon: 20 years
parameters: {life: 8 years, renew_every: 6 years}
components:
  part:
    states: [working, failed]
    wear: {working: {stay: {weibull: {scale: $life, shape: 3}}}}
down: {part: failed}
actions:
  renew: {cost: 100, sets: {part: working}}
rules:
  - {every: $renew_every, do: renew}
scenarios:
  sooner: {renew_every: 4 years}
calibrate:
  vary: {life: {from: 4 years, to: 20 years}}
  targets:
    per_year(entries.part.failed): 0.03
