# One tag carried over 30 square metres of a lobby with hard walls.
duration_s: 12
seed: 1
parts: real
sample_rate_hz: 48828
room: {size: [14, 10, 4], t60_s: 1.6}
site:
  tags: [10, 11, 12]
  arrays:
    a: {geometry: ura, position: [3.9, 1.2, 2.5], rpy_deg: [105, 0, 142], sigma_deg: 0.1}
    b: {geometry: ura, position: [10.1, 1.2, 2.5], rpy_deg: [105, 0, -142], sigma_deg: 0.1}
tags:
  10: {walk: {centre: [7, 5.2, 1.2], size: [5.5, 5.5, 0.6]}}
