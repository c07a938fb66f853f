# The paper's appendix E.2, which ran on 8 GPUs. Bring 17 domains of the Pile as JSON Lines, and the
# tokenizer.json of EleutherAI/gpt-neox-20b:
# bros run examples/paper/data_mixture.yaml --train pile.jsonl --tokenizer tokenizer.json
task: data_mixture
dataset: {id: pile}
model: {name: gpt, preset: paper}
rank_ratio: 0.25
steps: 100000
batch_size: 128
micro_batch_size: 16
precision: bf16
seed: 42
upper_step: sgd
optimizer: {lower: sgd}
stepsizes: {upper: 0.01, lower: 0.15, auxiliary: 0.02, average: 0.7}
schedule: {upper: cosine, lower: cosine, auxiliary: cosine, warmup_steps: 2000}
weight_decay: 0.0005
damping: 0
clip: 5.0
auxiliary_bound: 1000
mixture: {smoothing: 0.001, floor: 0.00005, main_steps: 200000, main_stepsize: 0.0003}
