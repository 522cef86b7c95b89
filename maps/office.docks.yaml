docks:
  charger: {type: "", frame: map, pose: [0.55, 3.4, 3.1416]}
