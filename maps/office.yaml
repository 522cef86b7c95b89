image: office.png
resolution: 0.05
origin: [-0.525, -0.525, 0.0]
negate: 0
free_thresh: 0.196
occupied_thresh: 0.65
