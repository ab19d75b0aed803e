"""One NLP: a problem on one mesh, its exact derivatives, and a run of IPOPT."""
