version: 1
places:
  dock: [2.0, 2.5, 0.0]
  south office: [6.5, 2.0, 0.0]
  north office: [7.5, 10.5, 1.57]
  laboratory: [12.6, 3.4, 3.14]
  lobby: [12.3, 9.4, 0.0]
  kitchen: [4.0, 9.5, 0.0]
  store: [16.5, 2.2, -1.57]
  library: [16.8, 9.5, 3.14]
vertices:
  0: [1.7, 6.0]
  1: [3.5, 6.0]
  2: [5.7, 6.0]
  3: [8.0, 6.0]
  4: [9.0, 6.0]
  5: [10.8, 6.0]
  6: [13.0, 6.0]
  7: [13.8, 6.0]
  8: [14.5, 6.0]
  9: [15.0, 6.0]
  10: [16.5, 6.0]
  11: [18.7, 6.0]
  12: [3.5, 2.5]
  13: [2.0, 2.5]
  14: [5.7, 3.2]
  15: [6.5, 2.0]
  16: [8.0, 8.8]
  17: [7.5, 10.5]
  18: [9.0, 3.6]
  19: [13.0, 3.6]
  20: [10.8, 9.5]
  21: [13.8, 9.5]
  22: [1.7, 9.0]
  23: [4.0, 9.5]
  24: [16.5, 3.0]
  25: [18.7, 9.0]
  26: [16.8, 9.5]
edges:
- {from: 0, to: 1, width: 2.0}
- {from: 1, to: 2, width: 2.0}
- {from: 2, to: 3, width: 2.0}
- {from: 3, to: 4, width: 2.0}
- {from: 4, to: 5, width: 2.0}
- {from: 5, to: 6, width: 2.0}
- {from: 6, to: 7, width: 2.0}
- {from: 7, to: 8, width: 2.0}
- {from: 8, to: 9, width: 2.0, speed: 0.3}
- {from: 9, to: 10, width: 2.0}
- {from: 10, to: 11, width: 2.0}
- {from: 1, to: 12, width: 1.0}
- {from: 12, to: 13, width: 1.5}
- {from: 2, to: 14, width: 1.0, door: south}
- {from: 14, to: 15, width: 1.5}
- {from: 3, to: 16, width: 1.0, door: north}
- {from: 16, to: 17, width: 1.5}
- {from: 4, to: 18, width: 1.0}
- {from: 18, to: 19, width: 2.0}
- {from: 19, to: 6, width: 1.0}
- {from: 5, to: 20, width: 1.5}
- {from: 20, to: 21, width: 1.5}
- {from: 21, to: 7, width: 1.5}
- {from: 0, to: 22, width: 1.0}
- {from: 22, to: 23, width: 1.5}
- {from: 10, to: 24, width: 1.0}
- {from: 11, to: 25, width: 1.0}
- {from: 25, to: 26, width: 1.5}
