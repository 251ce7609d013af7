name: A sum of 100 lognormal inputs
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
  x41: {dist: lognormal, mean: 1, std: 0.2}
  x42: {dist: lognormal, mean: 1, std: 0.2}
  x43: {dist: lognormal, mean: 1, std: 0.2}
  x44: {dist: lognormal, mean: 1, std: 0.2}
  x45: {dist: lognormal, mean: 1, std: 0.2}
  x46: {dist: lognormal, mean: 1, std: 0.2}
  x47: {dist: lognormal, mean: 1, std: 0.2}
  x48: {dist: lognormal, mean: 1, std: 0.2}
  x49: {dist: lognormal, mean: 1, std: 0.2}
  x50: {dist: lognormal, mean: 1, std: 0.2}
  x51: {dist: lognormal, mean: 1, std: 0.2}
  x52: {dist: lognormal, mean: 1, std: 0.2}
  x53: {dist: lognormal, mean: 1, std: 0.2}
  x54: {dist: lognormal, mean: 1, std: 0.2}
  x55: {dist: lognormal, mean: 1, std: 0.2}
  x56: {dist: lognormal, mean: 1, std: 0.2}
  x57: {dist: lognormal, mean: 1, std: 0.2}
  x58: {dist: lognormal, mean: 1, std: 0.2}
  x59: {dist: lognormal, mean: 1, std: 0.2}
  x60: {dist: lognormal, mean: 1, std: 0.2}
  x61: {dist: lognormal, mean: 1, std: 0.2}
  x62: {dist: lognormal, mean: 1, std: 0.2}
  x63: {dist: lognormal, mean: 1, std: 0.2}
  x64: {dist: lognormal, mean: 1, std: 0.2}
  x65: {dist: lognormal, mean: 1, std: 0.2}
  x66: {dist: lognormal, mean: 1, std: 0.2}
  x67: {dist: lognormal, mean: 1, std: 0.2}
  x68: {dist: lognormal, mean: 1, std: 0.2}
  x69: {dist: lognormal, mean: 1, std: 0.2}
  x70: {dist: lognormal, mean: 1, std: 0.2}
  x71: {dist: lognormal, mean: 1, std: 0.2}
  x72: {dist: lognormal, mean: 1, std: 0.2}
  x73: {dist: lognormal, mean: 1, std: 0.2}
  x74: {dist: lognormal, mean: 1, std: 0.2}
  x75: {dist: lognormal, mean: 1, std: 0.2}
  x76: {dist: lognormal, mean: 1, std: 0.2}
  x77: {dist: lognormal, mean: 1, std: 0.2}
  x78: {dist: lognormal, mean: 1, std: 0.2}
  x79: {dist: lognormal, mean: 1, std: 0.2}
  x80: {dist: lognormal, mean: 1, std: 0.2}
  x81: {dist: lognormal, mean: 1, std: 0.2}
  x82: {dist: lognormal, mean: 1, std: 0.2}
  x83: {dist: lognormal, mean: 1, std: 0.2}
  x84: {dist: lognormal, mean: 1, std: 0.2}
  x85: {dist: lognormal, mean: 1, std: 0.2}
  x86: {dist: lognormal, mean: 1, std: 0.2}
  x87: {dist: lognormal, mean: 1, std: 0.2}
  x88: {dist: lognormal, mean: 1, std: 0.2}
  x89: {dist: lognormal, mean: 1, std: 0.2}
  x90: {dist: lognormal, mean: 1, std: 0.2}
  x91: {dist: lognormal, mean: 1, std: 0.2}
  x92: {dist: lognormal, mean: 1, std: 0.2}
  x93: {dist: lognormal, mean: 1, std: 0.2}
  x94: {dist: lognormal, mean: 1, std: 0.2}
  x95: {dist: lognormal, mean: 1, std: 0.2}
  x96: {dist: lognormal, mean: 1, std: 0.2}
  x97: {dist: lognormal, mean: 1, std: 0.2}
  x98: {dist: lognormal, mean: 1, std: 0.2}
  x99: {dist: lognormal, mean: 1, std: 0.2}
  x100: {dist: lognormal, mean: 1, std: 0.2}
nodes:
  total:
    inputs: [x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22, x23,
      x24, x25, x26, x27, x28, x29, x30, x31, x32, x33, x34, x35, x36, x37, x38, x39, x40, x41, x42, x43, x44, x45,
      x46, x47, x48, x49, x50, x51, x52, x53, x54, x55, x56, x57, x58, x59, x60, x61, x62, x63, x64, x65, x66, x67,
      x68, x69, x70, x71, x72, x73, x74, x75, x76, x77, x78, x79, x80, x81, x82, x83, x84, x85, x86, x87, x88, x89,
      x90, x91, x92, x93, x94, x95, x96, x97, x98, x99, x100]
limit_state: 106.0 - total
decisions:
  solver:
    evaluate: total
    run:
      expression: >-
        x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10 + x11 + x12 + x13 + x14 + x15 + x16 + x17 + x18 + x19 + x20 +
        x21 + x22 + x23 + x24 + x25 + x26 + x27 + x28 + x29 + x30 + x31 + x32 + x33 + x34 + x35 + x36 + x37 + x38 +
        x39 + x40 + x41 + x42 + x43 + x44 + x45 + x46 + x47 + x48 + x49 + x50 + x51 + x52 + x53 + x54 + x55 + x56 +
        x57 + x58 + x59 + x60 + x61 + x62 + x63 + x64 + x65 + x66 + x67 + x68 + x69 + x70 + x71 + x72 + x73 + x74 +
        x75 + x76 + x77 + x78 + x79 + x80 + x81 + x82 + x83 + x84 + x85 + x86 + x87 + x88 + x89 + x90 + x91 + x92 +
        x93 + x94 + x95 + x96 + x97 + x98 + x99 + x100
reference: {pf: 1.7349e-03, source: convolution of the densities}
