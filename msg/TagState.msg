# What a tag last acknowledged.

uint8 UNKNOWN=0  # never commanded, or its last command was not acknowledged
uint8 OFF=1
uint8 ON=2

uint32 tag    # the id of the code that it plays
uint8 state
uint32 device # its fixed address on the tag link; 0 where unknown
