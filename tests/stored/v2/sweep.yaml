scenario: scenario.yaml
replicates: 3
vary:
  events.death.scale: [1, 2]
