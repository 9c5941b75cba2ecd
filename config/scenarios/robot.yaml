# A robot with two tags 0.5 m apart drives a figure of eight.
duration_s: 20
seed: 1
parts: real
room: {size: [8, 7, 3.2], t60_s: 0.6}
site:
  tags: [11, 12]  # the lowest ids suffer most from the floor's close echo
  arrays:
    a: {geometry: ura, position: [0.6, 0.5, 2.4], rpy_deg: [108, 0, 135], sigma_deg: 0.1}
    b: {geometry: ura, position: [7.4, 0.5, 2.4], rpy_deg: [108, 0, -135], sigma_deg: 0.1}
  robots:
    rover:
      frame: base_link
      tags: {11: [0.35, 0, 0.6], 12: [-0.15, 0, 0.6]}
frames:
  base_link: {figure_eight: {centre: [4, 3.8, 0], size: [4, 2], lap_s: 20}}
tags:
  11-12: {}  # no motion of their own: they ride on the robot
