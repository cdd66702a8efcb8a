# What the machine holds. Every node takes the highest revision that it has seen.
uint32 revision
Payload payload
