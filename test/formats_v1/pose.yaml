format: estimator_nodes saved pose
version: 1
map: d6313ffc2e907071
pose: [1.5, -0.25, 0.75]
