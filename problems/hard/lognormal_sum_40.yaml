name: A sum of 40 lognormal inputs
variables:
  x1: {dist: lognormal, mean: 1, std: 0.2}
  x2: {dist: lognormal, mean: 1, std: 0.2}
  x3: {dist: lognormal, mean: 1, std: 0.2}
  x4: {dist: lognormal, mean: 1, std: 0.2}
  x5: {dist: lognormal, mean: 1, std: 0.2}
  x6: {dist: lognormal, mean: 1, std: 0.2}
  x7: {dist: lognormal, mean: 1, std: 0.2}
  x8: {dist: lognormal, mean: 1, std: 0.2}
  x9: {dist: lognormal, mean: 1, std: 0.2}
  x10: {dist: lognormal, mean: 1, std: 0.2}
  x11: {dist: lognormal, mean: 1, std: 0.2}
  x12: {dist: lognormal, mean: 1, std: 0.2}
  x13: {dist: lognormal, mean: 1, std: 0.2}
  x14: {dist: lognormal, mean: 1, std: 0.2}
  x15: {dist: lognormal, mean: 1, std: 0.2}
  x16: {dist: lognormal, mean: 1, std: 0.2}
  x17: {dist: lognormal, mean: 1, std: 0.2}
  x18: {dist: lognormal, mean: 1, std: 0.2}
  x19: {dist: lognormal, mean: 1, std: 0.2}
  x20: {dist: lognormal, mean: 1, std: 0.2}
  x21: {dist: lognormal, mean: 1, std: 0.2}
  x22: {dist: lognormal, mean: 1, std: 0.2}
  x23: {dist: lognormal, mean: 1, std: 0.2}
  x24: {dist: lognormal, mean: 1, std: 0.2}
  x25: {dist: lognormal, mean: 1, std: 0.2}
  x26: {dist: lognormal, mean: 1, std: 0.2}
  x27: {dist: lognormal, mean: 1, std: 0.2}
  x28: {dist: lognormal, mean: 1, std: 0.2}
  x29: {dist: lognormal, mean: 1, std: 0.2}
  x30: {dist: lognormal, mean: 1, std: 0.2}
  x31: {dist: lognormal, mean: 1, std: 0.2}
  x32: {dist: lognormal, mean: 1, std: 0.2}
  x33: {dist: lognormal, mean: 1, std: 0.2}
  x34: {dist: lognormal, mean: 1, std: 0.2}
  x35: {dist: lognormal, mean: 1, std: 0.2}
  x36: {dist: lognormal, mean: 1, std: 0.2}
  x37: {dist: lognormal, mean: 1, std: 0.2}
  x38: {dist: lognormal, mean: 1, std: 0.2}
  x39: {dist: lognormal, mean: 1, std: 0.2}
  x40: {dist: lognormal, mean: 1, std: 0.2}
nodes:
  total:
    inputs: [x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22, x23,
      x24, x25, x26, x27, x28, x29, x30, x31, x32, x33, x34, x35, x36, x37, x38, x39, x40]
limit_state: 43.79 - total
decisions:
  solver:
    evaluate: total
    run:
      expression: >-
        x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10 + x11 + x12 + x13 + x14 + x15 + x16 + x17 + x18 + x19 + x20 +
        x21 + x22 + x23 + x24 + x25 + x26 + x27 + x28 + x29 + x30 + x31 + x32 + x33 + x34 + x35 + x36 + x37 + x38 +
        x39 + x40
reference: {pf: 2.0030e-03, source: convolution of the densities}
