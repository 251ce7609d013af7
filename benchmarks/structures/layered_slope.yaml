name: Layered slope, the lowest safety factor of three slip planes, printed to two decimals
variables:
  c1: {dist: lognormal, mean: 9, cov: 0.3}
  f1: {dist: normal, mean: 32, cov: 0.08}
  c2: {dist: lognormal, mean: 22, cov: 0.3}
  f2: {dist: normal, mean: 27, cov: 0.1}
  c3: {dist: lognormal, mean: 45, cov: 0.25}
  f3: {dist: normal, mean: 22, cov: 0.1}
  gamma: {dist: normal, mean: 19, cov: 0.05}
  ru: {dist: lognormal, mean: 0.25, cov: 0.25}
nodes:
  safety:
    inputs: [c1, f1, c2, f2, c3, f3, gamma, ru]
limit_state: safety - 1
decisions:
  solver:
    evaluate: safety
    run:
      expression: >-
        floor(100*min((c1/(gamma*2.5*sin(0.42)*cos(0.42)) + (1 - 0.7*ru/cos(0.42)**2)*tan(f1*pi/180)/tan(0.42)),
        (c2/(gamma*5*sin(0.42)*cos(0.42)) + (1 - 1*ru/cos(0.42)**2)*tan(f2*pi/180)/tan(0.42)),
        (c3/(gamma*8*sin(0.42)*cos(0.42)) + (1 - 1*ru/cos(0.42)**2)*tan(f3*pi/180)/tan(0.42)))/0.816 + 0.5)/100
reference: {pf: 1.037e-03, source: crude Monte Carlo with 2e7 samples}
