"""One filter a tag, fed by bearings and Doppler from any number of arrays."""
