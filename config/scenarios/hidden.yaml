# Tags that start behind cabinets, which leak a little, so that an echo is their loudest path.
duration_s: 10
seed: 1
parts: real
room: {size: [8, 7, 3], t60_s: 0.6}
site:
  tags: [10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
  arrays:
    a: {geometry: ura, position: [0.4, 0.4, 2.5], rpy_deg: [109, 0, 135]}
    b: {geometry: ura, position: [7.6, 0.4, 2.5], rpy_deg: [109, 0, -135]}
tags:
  11: {scatter: {centre: [1.6, 5.1, 0.8], size: [0.2, 0.2, 0.2]}, level_spread_db: 3}  # from a
  13: {scatter: {centre: [6.6, 4.5, 1], size: [0.2, 0.2, 0.2]}, level_spread_db: 3}  # from b
  16: {scatter: {centre: [4.2, 5.9, 0.6], size: [0.2, 0.2, 0.2]}, level_spread_db: 3}  # from both
  18: {scatter: {centre: [3.7, 2.6, 1.1], size: [0.2, 0.2, 0.2]}, level_spread_db: 3}  # in view
obstacles:
  - {position: [1.35, 4.3, 0], size: [0.8, 0.45, 1.7], loss_db: 22}
  - {position: [6.8, 3.7, 0], size: [0.8, 0.45, 1.8], yaw_deg: 15, loss_db: 26}
  - {position: [4.15, 5.3, 0], size: [1.7, 0.4, 1.5], loss_db: 24}
