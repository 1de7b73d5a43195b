# A fourth-order low-pass filter with its corner at 1 kHz, from resistors of the E24 series. Needs ngspice.
problem:
  command: [ngspice, -b, filter.cir]
  templates: [../problems/filter/filter.cir]
  variables:
    R1: &e24
      choices: [
        1000, 1100, 1200, 1300, 1500, 1600, 1800, 2000, 2200, 2400, 2700, 3000,
        3300, 3600, 3900, 4300, 4700, 5100, 5600, 6200, 6800, 7500, 8200, 9100,
        10000, 11000, 12000, 13000, 15000, 16000, 18000, 20000, 22000, 24000, 27000, 30000,
        33000, 36000, 39000, 43000, 47000, 51000, 56000, 62000, 68000, 75000, 82000, 91000,
        100000]
    R2: *e24
    R3: *e24
    R4: *e24
  outputs:  # the deck's .meas lines: the corner in Hz, and gains in dB
    f3db: {regex: '^f3db\s*=\s*(\S+)'}
    peak: {after: peak =}
    g500: {after: g500 =}
    g4k: {after: g4k =}
    corner_error: {formula: 100 * abs(f3db / 1000 - 1)}  # percent
  minimize: corner_error
  constraints:
    peak: {max: 0.1}
    g500: {min: -0.2}
    g4k: {max: -46}
options:
  max_evaluations: 300
  on_error: skip  # a design far from the goal may have no corner to measure
