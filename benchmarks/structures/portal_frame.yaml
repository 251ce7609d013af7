name: Portal frame, the lowest load factor of four plastic mechanisms
variables:
  M1: {dist: lognormal, mean: 135, cov: 0.1}
  M2: {dist: lognormal, mean: 135, cov: 0.1}
  M3: {dist: lognormal, mean: 160, cov: 0.1}
  M4: {dist: lognormal, mean: 135, cov: 0.1}
  M5: {dist: lognormal, mean: 135, cov: 0.1}
  H: {dist: gumbel, mean: 50, cov: 0.3}
  V: {dist: gumbel, mean: 62, cov: 0.2}
nodes:
  factor:
    inputs: [M1, M2, M3, M4, M5, H, V]
limit_state: factor - 1
decisions:
  solver:
    evaluate: factor
    run:
      expression: >-
        min((M1 + M2 + M4 + M5)/(5*H), (M2 + 2*M3 + M4)/(5*V), (M1 + 2*M3 + 2*M4 + M5)/(5*H + 5*V))/0.807
reference: {pf: 8.731e-04, source: crude Monte Carlo with 2e7 samples}
