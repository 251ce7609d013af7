# The pattern matches 1,000 rows, and the last is not the largest. Nothing says which is meant.
variables:
  P: {dist: lognormal, mean: 10, cov: 0.2}
  k: {dist: lognormal, mean: 1000, cov: 0.1}
nodes:
  peak: {inputs: [P, k]}
limit_state: 0.035 - peak
decisions:
  solve:
    evaluate: peak
    run:
      command: ["{python}", "{spec_dir}/history.py", "{P}", "{k}"]
      result: {file: out/disp.out, pattern: '^\S+ (\S+)$'}
stop: {target: 1e-4}
