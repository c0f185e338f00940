# A pumping station of 20 parts that wear on each other. Every number is illustrative.
# Six pumps, each with its motor, share the load: when some are out, the others wear faster. Clogged strainers starve
# the pumps, fouled coolers and a lost transformer heat the motors, and a shaking pump harms its own motor.
format: 1
name: Pumping station
step: 1 month
horizon: 10 years

parameters:
  vibration_every: 6 months
  insulation_every: 12 months
  rebuild_at: [damaged]
  rewind_at: [degraded]
  strainers_every: 12 months
  coolers_every: 24 months
  transformer_age: 8 years
  overhaul_every: 5 years

components:
  pump1: &pump
    states: [good, worn, damaged, failed]
    entry_cost: {failed: 30000}
    wear:
      good:
        stay: {weibull: {scale: 4 years, shape: 2.5}}
        stress: &load
          - {when: {flow: [reduced, lost]}, then: 2.5}
          - {when: {intake: starved}, then: 2}
          - {when: {flow: no_spare}, then: 1.3}
      worn: {stay: {weibull: {scale: 14 months, shape: 2}}, stress: *load}
      damaged: {stay: {weibull: {scale: 6 months, shape: 2}}, stress: *load}
  pump2: *pump
  pump3: *pump
  pump4: *pump
  pump5: *pump
  pump6: *pump
  motor1:
    <<: &motor {states: [good, degraded, burnt], entry_cost: {burnt: 25000}}
    wear:
      good:
        stay: &insulation {weibull: {scale: 9 years, shape: 2}}
        stress: [{when: {pump1: damaged}, then: 4}, {when: {side_a: hot}, then: 2.5}]
      degraded: &burning {stay: {lognormal: {median: 14 months, sigma: 0.5}}}
  motor2:
    <<: *motor
    wear:
      good:
        stay: *insulation
        stress: [{when: {pump2: damaged}, then: 4}, {when: {side_a: hot}, then: 2.5}]
      degraded: *burning
  motor3:
    <<: *motor
    wear:
      good:
        stay: *insulation
        stress: [{when: {pump3: damaged}, then: 4}, {when: {side_a: hot}, then: 2.5}]
      degraded: *burning
  motor4:
    <<: *motor
    wear:
      good:
        stay: *insulation
        stress: [{when: {pump4: damaged}, then: 4}, {when: {side_b: hot}, then: 2.5}]
      degraded: *burning
  motor5:
    <<: *motor
    wear:
      good:
        stay: *insulation
        stress: [{when: {pump5: damaged}, then: 4}, {when: {side_b: hot}, then: 2.5}]
      degraded: *burning
  motor6:
    <<: *motor
    wear:
      good:
        stay: *insulation
        stress: [{when: {pump6: damaged}, then: 4}, {when: {side_b: hot}, then: 2.5}]
      degraded: *burning
  strainer1: &strainer
    states: [clear, clogged]
    wear:
      clear: {stay: {gamma: {shape: 4, scale: 3 months}}}
  strainer2: *strainer
  strainer3: *strainer
  strainer4: *strainer
  cooler_a: &cooler
    states: [clean, fouled]
    wear:
      clean:
        stay: {weibull: {scale: 26 months, shape: 3}}
        stress: [{when: {intake: starved}, then: 2}]
  cooler_b: *cooler
  transformer_a: &transformer
    states: [sound, failed]
    entry_cost: {failed: 90000}
    wear:
      sound:
        stay: {weibull: {scale: 9 years, shape: 4}}
        stress: [{when: [{transformer_a: failed}, {transformer_b: failed}], then: 5}]
  transformer_b: *transformer

derived:
  intake:
    - {when: {at_least: 2, of: [strainer1, strainer2, strainer3, strainer4], are: clogged}, then: starved}
    - {then: free}
  side_a: [{when: [{cooler_a: fouled}, {transformer_b: failed}], then: hot}, {then: cool}]
  side_b: [{when: [{cooler_b: fouled}, {transformer_a: failed}], then: hot}, {then: cool}]
  line1: [{when: [{pump1: failed}, {motor1: burnt}], then: out}, {then: running}]
  line2: [{when: [{pump2: failed}, {motor2: burnt}], then: out}, {then: running}]
  line3: [{when: [{pump3: failed}, {motor3: burnt}], then: out}, {then: running}]
  line4: [{when: [{pump4: failed}, {motor4: burnt}], then: out}, {then: running}]
  line5: [{when: [{pump5: failed}, {motor5: burnt}], then: out}, {then: running}]
  line6: [{when: [{pump6: failed}, {motor6: burnt}], then: out}, {then: running}]
  flow:
    - {when: {transformer_a: failed, transformer_b: failed}, then: lost}
    - {when: {at_least: 3, of: &lines [line1, line2, line3, line4, line5, line6], are: out}, then: lost}
    - {when: {at_least: 2, of: *lines, are: out}, then: reduced}
    - {when: {at_least: 1, of: *lines, are: out}, then: no_spare}
    - {then: full}

down: {flow: [reduced, lost]}

inspections:
  vibration1: &vibration
    reads: pump1
    every: $vibration_every
    cost: 250
    errors: {good: {worn: 0.04}, worn: {good: 0.2, damaged: 0.05}, damaged: {worn: 0.1}}
  vibration2: {<<: *vibration, reads: pump2}
  vibration3: {<<: *vibration, reads: pump3}
  vibration4: {<<: *vibration, reads: pump4}
  vibration5: {<<: *vibration, reads: pump5}
  vibration6: {<<: *vibration, reads: pump6}
  insulation1: &test {reads: motor1, every: $insulation_every, cost: 300, errors: {degraded: {good: 0.15}}}
  insulation2: {<<: *test, reads: motor2}
  insulation3: {<<: *test, reads: motor3}
  insulation4: {<<: *test, reads: motor4}
  insulation5: {<<: *test, reads: motor5}
  insulation6: {<<: *test, reads: motor6}

actions:
  rebuild1: {cost: 9000, delay: 1 month, sets: {pump1: good}}
  rebuild2: {cost: 9000, delay: 1 month, sets: {pump2: good}}
  rebuild3: {cost: 9000, delay: 1 month, sets: {pump3: good}}
  rebuild4: {cost: 9000, delay: 1 month, sets: {pump4: good}}
  rebuild5: {cost: 9000, delay: 1 month, sets: {pump5: good}}
  rebuild6: {cost: 9000, delay: 1 month, sets: {pump6: good}}
  rewind1: {cost: 7000, delay: 1 month, sets: {motor1: good}}
  rewind2: {cost: 7000, delay: 1 month, sets: {motor2: good}}
  rewind3: {cost: 7000, delay: 1 month, sets: {motor3: good}}
  rewind4: {cost: 7000, delay: 1 month, sets: {motor4: good}}
  rewind5: {cost: 7000, delay: 1 month, sets: {motor5: good}}
  rewind6: {cost: 7000, delay: 1 month, sets: {motor6: good}}
  flush: {cost: 1500, sets: {strainer1: clear, strainer2: clear, strainer3: clear, strainer4: clear}}
  descale: {cost: 2500, sets: {cooler_a: clean, cooler_b: clean}}
  renew_a: {cost: 30000, delay: 2 months, sets: {transformer_a: sound}}
  renew_b: {cost: 30000, delay: 2 months, sets: {transformer_b: sound}}
  overhaul:
    cost: 30000
    sets: {pump1: good, pump2: good, pump3: good, pump4: good, pump5: good, pump6: good}
    replaces: [rebuild1, rebuild2, rebuild3, rebuild4, rebuild5, rebuild6]

rules:
  - {when: [{pump1: failed}, {vibration1: $rebuild_at}], do: rebuild1}
  - {when: [{pump2: failed}, {vibration2: $rebuild_at}], do: rebuild2}
  - {when: [{pump3: failed}, {vibration3: $rebuild_at}], do: rebuild3}
  - {when: [{pump4: failed}, {vibration4: $rebuild_at}], do: rebuild4}
  - {when: [{pump5: failed}, {vibration5: $rebuild_at}], do: rebuild5}
  - {when: [{pump6: failed}, {vibration6: $rebuild_at}], do: rebuild6}
  - {when: [{motor1: burnt}, {insulation1: $rewind_at}], do: rewind1}
  - {when: [{motor2: burnt}, {insulation2: $rewind_at}], do: rewind2}
  - {when: [{motor3: burnt}, {insulation3: $rewind_at}], do: rewind3}
  - {when: [{motor4: burnt}, {insulation4: $rewind_at}], do: rewind4}
  - {when: [{motor5: burnt}, {insulation5: $rewind_at}], do: rewind5}
  - {when: [{motor6: burnt}, {insulation6: $rewind_at}], do: rewind6}
  - {every: $strainers_every, do: flush}
  - {every: $coolers_every, do: descale}
  - {every: $overhaul_every, do: overhaul}
  - {when: {transformer_a: failed}, do: renew_a}
  - {every: $transformer_age, restart_on: renew_a, do: renew_a}
  - {when: {transformer_b: failed}, do: renew_b}
  - {every: $transformer_age, restart_on: renew_b, do: renew_b}

indicators:
  shortfall:
    cost: 8000 per day
    value:
      - {when: {flow: lost}, then: 1}
      - {when: {flow: reduced}, then: 0.2}

optimize:
  vary:
    vibration_every: {from: 2 months, to: 18 months}
    insulation_every: {from: 3 months, to: 36 months}
    rebuild_at: {among: [[], [damaged], [worn, damaged]]}
    rewind_at: {among: [[], [degraded]]}
    strainers_every: {from: 2 months, to: 24 months, real: true}
    coolers_every: {from: 6 months, to: 48 months}
    transformer_age: {from: 3 years, to: 10 years, by: 6 months}
    overhaul_every: {from: 1 year, to: 10 years, by: 3 months}
  minimize: per_year(cost)
  subject_to:
    - mean(availability) >= 0.995
