# 32 tags of a pool of 64, four of them carried.
duration_s: 8
seed: 1
parts: real
sample_rate_hz: 48828
room: {size: [14, 10, 4], t60_s: 1.6}
site:
  tags: [
    1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16,
    17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32,
    33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48,
    49, 50, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64,
  ]
  arrays:
    a: {geometry: ura, position: [3.9, 1.2, 2.5], rpy_deg: [105, 0, 142], sigma_deg: 0.1}
    b: {geometry: ura, position: [10.1, 1.2, 2.5], rpy_deg: [105, 0, -142], sigma_deg: 0.1}
tags:
  1-4: {walk: {centre: [7, 5.2, 1.2], size: [5.5, 5.5, 0.6]}, level_spread_db: 3}
  5-32: {scatter: {centre: [7, 5.2, 1.1], size: [5.5, 5.5, 1.2]}, level_spread_db: 3}
