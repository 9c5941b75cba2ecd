# One array and 14 tags of a pool of 20, on four tripods in an anechoic chamber.
duration_s: 3
seed: 1
parts: real
sample_rate_hz: 48828
room: {size: [5, 4, 3], t60_s: 0}
site:
  tags: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]
  arrays:
    a: {geometry: ura, position: [2.5, 1.2, 1.3], rpy_deg: [90, 0, 180], sigma_deg: 0.1}
tags:
  1: {position: [1, 3.1, 0.6], facing: [0, -1, 0], level_spread_db: 3}
  2: {position: [1, 3.1, 1.2], facing: [0, -1, 0], level_spread_db: 3}
  3: {position: [1, 3.1, 1.8], facing: [0, -1, 0], level_spread_db: 3}
  4: {position: [2, 3.5, 0.4], facing: [0, -1, 0], level_spread_db: 3}
  5: {position: [2, 3.5, 0.95], facing: [0, -1, 0], level_spread_db: 3}
  6: {position: [2, 3.5, 1.5], facing: [0, -1, 0], level_spread_db: 3}
  7: {position: [2, 3.5, 2.05], facing: [0, -1, 0], level_spread_db: 3}
  8: {position: [3, 3.5, 0.5], facing: [0, -1, 0], level_spread_db: 3}
  9: {position: [3, 3.5, 1.05], facing: [0, -1, 0], level_spread_db: 3}
  10: {position: [3, 3.5, 1.6], facing: [0, -1, 0], level_spread_db: 3}
  11: {position: [3, 3.5, 2.15], facing: [0, -1, 0], level_spread_db: 3}
  12: {position: [4, 3.1, 0.6], facing: [0, -1, 0], level_spread_db: 3}
  13: {position: [4, 3.1, 1.2], facing: [0, -1, 0], level_spread_db: 3}
  14: {position: [4, 3.1, 1.8], facing: [0, -1, 0], level_spread_db: 3}
