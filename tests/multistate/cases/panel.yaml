# The standard test of panel-data fitting (Jackson 2011): irregular visits, recoveries, deaths known to the day.
format: 1
name: Transplant follow-up
step: 1 week
horizon: 20 years

records:
  asset: PTNUM
  time: years
  unit: year
  began: 0
  readings:
    visit: {column: state, labels: {1: well, 2: mild, 3: severe, 4: dead}}
  entered_on_record: {patient: dead}

components:
  patient:
    states: [well, mild, severe, dead]
    wear:
      well: {stay: {exponential: fit}, to: {mild: fit, dead: fit}}
      mild: {stay: {exponential: fit}, to: {well: fit, severe: fit, dead: fit}}
      severe: {stay: {exponential: fit}, to: {mild: fit, dead: fit}}

down: {patient: dead}

inspections:
  visit: {every: 1 year, reads: patient}
