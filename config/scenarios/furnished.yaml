# The lab with a carpet, a curtain, ceiling tiles and furniture, whose echoes come close and stay.
duration_s: 10
seed: 1
parts: real
room:
  size: [8, 7, 3]
  t60_s: 0.6
  surface_loss_db: {floor: 10, north: 15, ceiling: 3}
site:
  tags: [10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
  arrays:
    a: {geometry: ura, position: [0.4, 0.4, 2.5], rpy_deg: [109, 0, 135]}
    b: {geometry: ura, position: [7.6, 0.4, 2.5], rpy_deg: [109, 0, -135]}
tags:
  10: {walk: {centre: [4, 3.7, 1.1], size: [4, 3, 0.5], speed: 0.9}, level_spread_db: 3}
  14: {figure_eight: {centre: [4.2, 3.9, 0.5], size: [3.4, 2], lap_s: 20}, level_spread_db: 3}
  17: {scatter: {centre: [4, 3.8, 1], size: [4, 2.6, 0.6]}, level_spread_db: 3}
furniture:
  - {scatter: {centre: [4, 3.9, 0.7], size: [7, 5.4, 0.8]}, count: 14, radius_m: 0.35}  # desks
  - {scatter: {centre: [4, 3.9, 1.6], size: [7, 5.4, 0.8]}, count: 6, radius_m: 0.45}  # shelves
