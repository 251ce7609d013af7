name: Bolted joint, the least of four resistances against a load that the solver does not see
variables:
  fub: {dist: lognormal, mean: 900, cov: 0.08}
  fu: {dist: lognormal, mean: 490, cov: 0.07}
  fy: {dist: lognormal, mean: 355, cov: 0.09}
  t: {dist: normal, mean: 10, cov: 0.05}
  d: {dist: normal, mean: 20, cov: 0.02}
  edge: {dist: normal, mean: 42, cov: 0.12}
  b: {dist: normal, mean: 120, cov: 0.03}
  F: {dist: gumbel, mean: 200, cov: 0.08}
nodes:
  resistance:
    inputs: [fub, fu, fy, t, d, edge, b]
limit_state: resistance - F
decisions:
  solver:
    evaluate: resistance
    run:
      expression: >-
        min(1.9*fub*d**2*0.6*0.785, 2*2.5*fu*d*t*edge/60, 0.9*fu*t*(b - 44)*1.1, fy*b*t)/1000/0.951
reference: {pf: 1.180e-03, source: crude Monte Carlo with 2e7 samples}
