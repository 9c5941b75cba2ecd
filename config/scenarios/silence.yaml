# Noise alone: any pose is a ghost.
duration_s: 12
seed: 1
parts: real
sample_rate_hz: 48828
room: {size: [14, 10, 4], t60_s: 1.6}
site:
  tags: [1, 2, 3, 4, 5, 6, 7, 8]
  arrays:
    a: {geometry: ura, position: [3.9, 1.2, 2.5], rpy_deg: [105, 0, 142], sigma_deg: 0.1}
    b: {geometry: ura, position: [10.1, 1.2, 2.5], rpy_deg: [105, 0, -142], sigma_deg: 0.1}
