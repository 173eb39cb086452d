# The model of the numerical example in Cedeño, Albornoz, Godoy, Carvajal and Agüero, "On Recursive State
# Estimation for Linear State-Space Models Having Quantized Output Data".
models:
  paper:
    A: 0.9                   # x' = A x + B u + w
    B: 1.2
    C: 2.2                   # z = C x + D u + v
    D: 0.75
    Q: 1
    R: 0.5
    x0: 1
    P0: 0.01
    quantizer: {step: 8}
    estimator: {type: gsf, nodes: 10}

streams:
  - {match: "*", model: paper}
