# The models of the system tests.
models:
  room:
    kind: level
    q: 0.01
    R: 0.01
    quantizer: {step: 1}
    lag: 3
  plant:
    A: [[0.9, 0.1], [0, 0.8]]
    B: [[1.2], [0]]
    C: [[2.2, 0]]
    D: 0.75
    Q: [[1, 0], [0, 0.1]]
    R: 0.5
    x0: [1, 0]
    P0: [[0.01, 0], [0, 1]]
    quantizer: {step: 8}
    lag: 4
  climb:
    kind: trend
    q: 1
    R: 100
    quantizer: {step: 25}
  switch:
    A: 0.9
    C: 1
    Q: 1
    R: 0.5
    x0: 0
    P0: 1
    quantizer: {thresholds: [0], levels: [-1, 1]}
  pair:
    A: 0.95
    C: [[1], [1]]
    Q: 0.1
    R: [0.1, 0.2]
    x0: 0
    P0: 1
    quantizer: [{step: 1}, {step: 2}]

streams:
  - {match: "room.attic", model: climb}
  - {match: "room*", model: room}
  - {match: "plant*", model: plant}
  - {match: "climb*", model: climb}
  - {match: "switch*", model: switch}
  - {match: "pair*", model: pair}
