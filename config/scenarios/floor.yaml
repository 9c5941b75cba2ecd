# Small robots on a hard floor. Low ids sweep slowly, so the floor's close echo blurs them most.
duration_s: 10
seed: 1
parts: real
room: {size: [8, 7, 3], t60_s: 0.6}
site:
  tags: [1, 2, 3, 4, 5, 6]
  arrays:
    a: {geometry: ura, position: [0.4, 0.4, 2.5], rpy_deg: [109, 0, 135]}
    b: {geometry: ura, position: [7.6, 0.4, 2.5], rpy_deg: [109, 0, -135]}
tags:
  1: {figure_eight: {centre: [4.2, 3.9, 0.08], size: [3.4, 2], lap_s: 20}, level_spread_db: 3}
  2: {walk: {centre: [4, 3.7, 0.18], size: [4, 3, 0], speed: 0.5}, level_spread_db: 3}
  3: {scatter: {centre: [4, 3.8, 0.04], size: [4, 2.6, 0]}, level_spread_db: 3}
  4: {scatter: {centre: [4, 3.8, 0.13], size: [4, 2.6, 0]}, level_spread_db: 3}
