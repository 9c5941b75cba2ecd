"""The paper's chain, a file a step. docs/how-it-works/paper.md maps equations to functions.

Fischer et al., "MASSLOC: A Massive Sound Source Localization System based on Direction-of-Arrival
Estimation and Complementary Zadoff-Chu Sequences". It has two equations numbered 6 and two
numbered 7, so those are given with their section.
"""
