name: Gravity wall, the lower safety factor of sliding and overturning, with remeshing noise
variables:
  gamma: {dist: normal, mean: 19, cov: 0.05}
  phi: {dist: normal, mean: 33, cov: 0.08}
  q: {dist: gumbel, mean: 12, cov: 0.35}
  mu: {dist: lognormal, mean: 0.55, cov: 0.12}
  gc: {dist: normal, mean: 24, cov: 0.03}
  B: {dist: normal, mean: 2.3, cov: 0.04}
  hw: {dist: lognormal, mean: 1, cov: 0.35}
nodes:
  safety:
    inputs: [gamma, phi, q, mu, gc, B, hw]
limit_state: safety - 1
decisions:
  solver:
    evaluate: safety
    run:
      expression: >-
        min(mu*(gc*B*5 - 5*B*hw)/(tan(pi/4 - phi*pi/360)**2*(12.5*gamma + 5*q) + 5*hw**2), 0.7*(2.5*gc*B**2 -
        3.3*hw*B**2)/(tan(pi/4 - phi*pi/360)**2*(20.8*gamma + 12.5*q) + 1.7*hw**3))/0.722*(1 + 0.01*sin(7919*(gamma +
        phi + q + mu + gc + B + hw)))
reference: {pf: 9.800e-04, source: crude Monte Carlo with 2e7 samples}
