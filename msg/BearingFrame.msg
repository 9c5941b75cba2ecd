# An array's bearings of one hop. It is sent even when empty, as a sign of life.

builtin_interfaces/Time stamp  # when the newest sample used arrived
Bearing[] bearings
uint32[] candidates            # the columns of confidences; empty where the method has none
float32[] confidences          # beam after beam: its match to each candidate, from 0 to 1
