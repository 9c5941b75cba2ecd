"""The despread-first receiver: acquire, lock and cancel each path of each tag."""
