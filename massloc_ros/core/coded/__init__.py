"""The `coded` receiver, built as a GNSS receiver is; docs/how-it-works/receiver.md explains it.

Acquisition, the delay-lock and frequency-lock loops and the lock detectors carry the names that
they have in Kaplan and Hegarty, "Understanding GPS: Principles and Applications" (2006).
"""
