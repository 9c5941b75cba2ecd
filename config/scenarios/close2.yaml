# Two still tags 15 cm apart, under 2 degrees from either array.
duration_s: 12
seed: 1
parts: real
sample_rate_hz: 48828
room: {size: [14, 10, 4], t60_s: 1.6}
site:
  tags: [1, 2, 3, 4]
  arrays:
    a: {geometry: ura, position: [3.9, 1.2, 2.5], rpy_deg: [105, 0, 142], sigma_deg: 0.1}
    b: {geometry: ura, position: [10.1, 1.2, 2.5], rpy_deg: [105, 0, -142], sigma_deg: 0.1}
tags:
  1: {position: [6.925, 5.5, 1.1], level_spread_db: 3}
  2: {position: [7.075, 5.5, 1.1], level_spread_db: 3}
