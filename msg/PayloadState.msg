# What the machine holds. Every node takes the highest revision that it has seen.
uint32 revision
Payload payload
# What it may hold instead: from the start of a job's wait, until `proceed` or `set_payload`
Payload[] alternative
