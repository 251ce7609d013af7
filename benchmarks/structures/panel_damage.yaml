name: Stiffened panel, damage that is zero until compression and shear or the stiffener buckle it
variables:
  sx: {dist: gumbel, mean: 100, cov: 0.2}
  tau: {dist: gumbel, mean: 45, cov: 0.3}
  t: {dist: normal, mean: 10, cov: 0.04}
  E: {dist: lognormal, mean: 205000, cov: 0.04}
  fy: {dist: lognormal, mean: 300, cov: 0.07}
  w0: {dist: lognormal, mean: 1, cov: 0.3}
  hs: {dist: normal, mean: 120, cov: 0.06}
nodes:
  damage:
    inputs: [sx, tau, t, E, fy, w0, hs]
limit_state: 1 - damage
decisions:
  solver:
    evaluate: damage
    run:
      expression: >-
        max(0, 4*max(0.936*sx*(1 + 0.15*w0)/(3.6*E*(t/560)**2) + (0.936*tau/(4.8*E*(t/560)**2))**2, 0.936*sx*(1/fy +
        1/(E*(hs/2400)**2))*0.9) - 3)
reference: {pf: 9.698e-04, source: crude Monte Carlo with 2e7 samples}
