"""`bros mix` beside other ways to choose a mixture, judged by ordinary training."""
