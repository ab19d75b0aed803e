"""Ways from a case to a solution: guesses, stages and homotopies."""
