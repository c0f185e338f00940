# Broken rails on a metro line, on three time scales (after Bouillaut et al. 2011).
# The operator's figures were never published: every number here is illustrative.
format: 1
name: Broken rails on a metro line
step: 1 hour
horizon: 10 years
assets: $lengths

parameters:
  lengths: 600                 # of 18 m, on the high rails of the curves
  ultrasound_every: 6 months
  walk_every: 1 month
  load: 1                      # traffic, relative to today's
  sound_scale: 16 years
  slow_band: 1 month           # set both bands to 1 hour for the exact answer, far more slowly
  flaw_band: 1 week
  circuit_occupied_at_peak: {occupied: 0.45, free: 0.55}
  drivers_look: [peak, off_peak]

contexts:
  season:
    cycle: [[winter, 3 months], [mild, 3 months], [summer, 3 months], [mild, 3 months]]
  traffic:
    cycle: [[night, 5 hours], [off_peak, 2 hours], [peak, 3 hours], [off_peak, 7 hours], [peak, 3 hours], [off_peak, 4 hours]]
  circuit:
    drawn: each_step
    values:
      - {when: {traffic: peak}, then: $circuit_occupied_at_peak}
      - {when: {traffic: off_peak}, then: {occupied: 0.2, free: 0.8}}
      - {then: free}

components:
  rail:
    states: [sound, small_flaw, large_flaw, broken]
    entry_cost: {broken: 20000}
    wear:
      sound: {stay: {weibull: {scale: $sound_scale, shape: 2.5}}, stress: $load, age_step: $slow_band}
      small_flaw: {stay: {weibull: {scale: 14 months, shape: 2.2}}, stress: $load, age_step: $slow_band}
      large_flaw: {stay: {weibull: {scale: 40 weeks, shape: 2}}, stress: $load, age_step: $flaw_band}

down: {rail: broken}

inspections:
  ultrasound:
    every: $ultrasound_every
    cost: 25
    reads: rail
    errors:
      sound: {large_flaw: 0.001}
      small_flaw: {sound: 0.3, large_flaw: 0.15}
      large_flaw: {sound: 0.02, small_flaw: 0.05}
  walkers:
    every: $walk_every
    cost: 2
    reports:
      - {when: {rail: broken}, then: broken}
      - {when: {rail: large_flaw}, then: {large_flaw: 0.08, clear: 0.92}}
      - {then: clear}
  drivers:
    when: {traffic: $drivers_look}
    reports:
      - {when: {rail: broken, traffic: peak}, then: {alarm: 0.35, clear: 0.65}}
      - {when: {rail: broken}, then: {alarm: 0.2, clear: 0.8}}
      - {then: {alarm: 0.000001, clear: 0.999999}}
  # A train shunts the circuit, and summer heat can close the gap in the rail.
  track_circuit:
    when: {circuit: free}
    reports:
      - {when: {rail: broken, season: winter}, then: {alarm: 0.8, clear: 0.2}}
      - {when: {rail: broken, season: mild}, then: {alarm: 0.6, clear: 0.4}}
      - {when: {rail: broken}, then: {alarm: 0.3, clear: 0.7}}
      - {then: {alarm: 0.000002, clear: 0.999998}}

derived:
  alarm:
    - {when: {track_circuit: alarm}, then: circuit}
    - {when: {drivers: alarm}, then: drivers}
    - {when: [{ultrasound: broken}, {walkers: broken}], then: staff}
    - {then: none}

actions:
  preventive: {cost: 6000, sets: {rail: sound}}
  emergency: {cost: 15000, sets: {rail: sound}, replaces: [preventive]}
  false_alarm: {cost: 1500}

rules:
  - {when: [{ultrasound: large_flaw}, {walkers: large_flaw}], do: preventive}
  - {when: {rail: broken, alarm: [circuit, drivers, staff]}, do: emergency}
  - {when: {rail: [sound, small_flaw, large_flaw], alarm: [circuit, drivers]}, do: false_alarm}

indicators:
  by_circuit: {value: [{when: {rail: broken, alarm: circuit}, then: 1}]}
  by_drivers: {value: [{when: {rail: broken, alarm: drivers}, then: 1}]}
  by_staff: {value: [{when: {rail: broken, alarm: staff}, then: 1}]}
  # Any alarm, true or false, slows the trains.
  lost_runs:
    cost: 400
    value:
      - {when: {alarm: none}, then: 0}
      - {when: {traffic: peak}, then: 14}
      - {when: {traffic: off_peak}, then: 5}

figures:
  breaks_a_year: per_year(entries.rail.broken)
  preventive_jobs_a_year: per_year(action.preventive)
  share_found_by_circuits: $lengths * total(indicator.by_circuit) / total(action.emergency)
  share_found_by_drivers: $lengths * total(indicator.by_drivers) / total(action.emergency)
  share_found_by_staff: $lengths * total(indicator.by_staff) / total(action.emergency)
  false_alarms_a_year: per_year(action.false_alarm)
  hours_to_detect_a_break: $lengths * total(state.rail.broken) / total(entries.rail.broken)
  days_in_a_large_flaw: $lengths * total(state.rail.large_flaw) / total(entries.rail.large_flaw) / 1 day
  lost_runs_a_year: $lengths * per_year(indicator.lost_runs)

scenarios:
  more traffic: {load: 1.3, circuit_occupied_at_peak: {occupied: 0.7, free: 0.3}}
  more traffic and ultrasound: {load: 1.3, circuit_occupied_at_peak: {occupied: 0.7, free: 0.3}, ultrasound_every: 4 months}
  no drivers: {drivers_look: []}

calibrate:
  vary:
    sound_scale: {from: 8 years, to: 40 years}
  targets:
    breaks_a_year: 2
