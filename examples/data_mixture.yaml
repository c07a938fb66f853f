# bros run examples/data_mixture.yaml --train domains.jsonl --table weights.csv
task: data_mixture
# --train replaces this. For a server, put the upload's id here.
dataset: {id: domains}
model: {name: gpt}
mixture:
  # Name the validation domains to do well on, or leave it empty for all of them.
  target: []
  main_steps: 500
