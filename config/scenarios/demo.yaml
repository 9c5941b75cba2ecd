# Two UMA-16s and three tags in a room with echoes: one carried, one on a circle, one on a shelf.
duration_s: 20
seed: 1
parts: real
room: {size: [8, 7, 3.2], t60_s: 0.6}
site:
  tags: [86, 109, 172]
  arrays:
    a: {board: uma16, position: [0.6, 0.5, 2.4], rpy_deg: [108, 0, 135], sigma_deg: 0.3}
    b: {board: uma16, position: [7.4, 0.5, 2.4], rpy_deg: [108, 0, -135], sigma_deg: 0.3}
tags:
  86: {walk: {centre: [4, 4, 1.3], size: [4, 3.4, 0.5], speed: 0.9}}
  109: {circle: {centre: [4, 3.8, 0.6], radius_m: 1.2, speed: 0.5}}
  172: {position: [5.6, 5.8, 1.8]}
