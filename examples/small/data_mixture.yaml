# As in the paper, the weights aim at the mean loss of all domains.
# bros run examples/small/data_mixture.yaml --train domains.jsonl
task: data_mixture
dataset: {id: domains}
model: {name: gpt}
steps: 120
eval_every: 40
mixture: {main_steps: 100}
