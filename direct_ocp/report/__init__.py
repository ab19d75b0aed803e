"""What is handed over: result folders, their summary and figures."""
