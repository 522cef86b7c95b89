image: map.png
resolution: 0.1
origin: [-1.0, -2.0, 0.5]
negate: 0
free_thresh: 0.196
occupied_thresh: 0.65
