name: Column, the worst of Perry buckling about two axes and local buckling
variables:
  G: {dist: normal, mean: 400, cov: 0.08}
  Q: {dist: gumbel, mean: 250, cov: 0.3}
  fy: {dist: lognormal, mean: 355, cov: 0.07}
  E: {dist: lognormal, mean: 205000, cov: 0.04}
  e0: {dist: lognormal, mean: 1, cov: 0.4}
  ky: {dist: lognormal, mean: 1, cov: 0.1}
  kz: {dist: lognormal, mean: 0.75, cov: 0.14}
  t: {dist: normal, mean: 6, cov: 0.05}
  A: {dist: normal, mean: 5400, cov: 0.03}
nodes:
  worst:
    inputs: [G, Q, fy, E, e0, ky, kz, t, A]
limit_state: 1 - worst
decisions:
  solver:
    evaluate: worst
    run:
      expression: >-
        1.01*1000*(G + Q)/A*max(1/(((fy + (1 + 0.25*e0)*(E*pi**2/(70*ky)**2))/2) - sqrt(((fy + (1 +
        0.25*e0)*(E*pi**2/(70*ky)**2))/2)**2 - fy*(E*pi**2/(70*ky)**2))), 1/(((fy + (1 +
        0.2*e0)*(E*pi**2/(88*kz)**2))/2) - sqrt(((fy + (1 + 0.2*e0)*(E*pi**2/(88*kz)**2))/2)**2 -
        fy*(E*pi**2/(88*kz)**2))), 1/(3.6*E*(t/340)**2))
reference: {pf: 1.119e-03, source: crude Monte Carlo with 2e7 samples}
