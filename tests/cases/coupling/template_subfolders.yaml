# Templates in subfolders, with the same file name, as in a case folder.
variables:
  fy: {dist: normal, mean: 500, std: 30}
  fc: {dist: normal, mean: 35, std: 4}
nodes:
  capacity: {inputs: [fy, fc]}
limit_state: capacity - 2350
decisions:
  solve:
    evaluate: capacity
    run:
      command: ["{python}", "{spec_dir}/column.py", case/steel/material.txt, case/concrete/material.txt]
      templates: [case/steel/material.txt, case/concrete/material.txt]
