# Phones whose loudspeakers turn toward the arrays and away again.
duration_s: 10
seed: 1
parts: real
snr_db: 22
hardware: {speaker: {radius_m: 0.0065}}
room: {size: [8, 7, 3], t60_s: 0.6}
site:
  tags: [10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
  arrays:
    a: {geometry: ura, position: [0.4, 0.4, 2.5], rpy_deg: [109, 0, 135]}
    b: {geometry: ura, position: [7.6, 0.4, 2.5], rpy_deg: [109, 0, -135]}
tags:
  10:
    walk: {centre: [4, 3.7, 1.1], size: [4, 3, 0.5], speed: 0.9}
    facing: {turn_deg_s: 35, elevation_deg: [10, 70], nod_s: 6}
    level_spread_db: 3
  14:
    figure_eight: {centre: [4.2, 3.9, 0.5], size: [3.4, 2], lap_s: 20}
    facing: {turn_deg_s: -50, elevation_deg: [60, 0], nod_s: 8, start_deg: 120}
    level_spread_db: 3
  17:
    scatter: {centre: [4, 3.8, 1], size: [4, 2.6, 0.6]}
    facing: {turn_deg_s: 60, elevation_deg: [0, 45], nod_s: 11, start_deg: -90}
    level_spread_db: 3
