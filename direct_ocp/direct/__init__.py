"""The direct method: transcribe a `Problem` to an NLP, solve it with IPOPT, refine the mesh."""
