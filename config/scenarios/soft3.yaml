# One carried tag and two still ones in a lobby with absorbent walls.
duration_s: 12
seed: 1
parts: real
sample_rate_hz: 48828
room: {size: [14, 10, 4], t60_s: 0.5}
site:
  tags: [1, 2, 3, 4, 5]
  arrays:
    a: {geometry: ura, position: [3.9, 1.2, 2.5], rpy_deg: [105, 0, 142], sigma_deg: 0.1}
    b: {geometry: ura, position: [10.1, 1.2, 2.5], rpy_deg: [105, 0, -142], sigma_deg: 0.1}
tags:
  1: {walk: {centre: [7, 5.2, 1.2], size: [5.5, 5.5, 0.6]}}
  2-3: {scatter: {centre: [7, 5.2, 1.1], size: [5.5, 5.5, 1.2]}, level_spread_db: 3}
