# Two doors of the office. docs/doors.md describes the format. Metres and radians.
version: 1
models:
  office:
    leaf: [[0.0, -0.04], [0.9, -0.04], [0.9, 0.0], [0.0, 0.0]]
    fixed:
      - [[-0.05, -0.17], [-0.003, -0.17], [-0.003, 0.02], [-0.05, 0.02]]  # the frame
      - [[0.903, -0.17], [0.95, -0.17], [0.95, 0.02], [0.903, 0.02]]
      - [[-0.45, -0.15], [-0.05, -0.15], [-0.05, 0.0], [-0.45, 0.0]]  # the wall beside it
      - [[0.95, -0.15], [1.35, -0.15], [1.35, 0.0], [0.95, 0.0]]
    region: [-0.45, -0.4, 1.35, 1.0]
    angle_range: [0.0, 1.7]
    handle: [0.83, -0.09, 1.0]
doors:
  - {name: south, model: office, hinge: [6.15, 4.85, 3.14159]}
  - {name: north, model: office, hinge: [8.45, 7.15, 3.14159], mirrored: true}
