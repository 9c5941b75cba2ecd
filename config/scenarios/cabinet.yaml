# A low robot drives behind a cabinet, where neither array sees it. The room's echoes place it.
duration_s: 20
seed: 1
parts: real
room: {size: [8, 7, 3], t60_s: 0.6}
site:
  tags: [11, 12]
  room: {size: [8, 7, 3]}
  arrays:
    a: {geometry: ura, position: [0.6, 0.5, 2.3], rpy_deg: [108, 0, 135]}
    b: {geometry: ura, position: [7.4, 0.5, 2.3], rpy_deg: [108, 0, -135]}
  robots:
    rover:
      on_floor: true
      tags: {11: [0.25, 0, 0.25], 12: [-0.2, 0, 0.25]}
frames:
  base_link: {circle: {centre: [4, 4.2, 0], radius_m: 1.5, speed: 0.47}}
tags:
  11-12: {}
obstacles:
  - {position: [4, 4.7, 0], size: [1.8, 0.5, 1.6], loss_db: 40}
