# The paper's appendix E.1. At these step sizes the weights hardly move: see docs/reference/paper-results.md.
task: data_cleaning
dataset: {id: mnist, train_size: 20000, validation_size: 5000, label_noise: 0.5}
model: {name: logistic}
rank_ratio: 0.25
min_rank: 2
steps: 6000
batch_size: 128
eval_every: 100
seed: 42
upper_step: sgd
stepsizes: {upper: 2.0, lower: 0.1, auxiliary: 0.02, average: 0.08}
schedule: {upper: power, lower: power, auxiliary: constant}
weight_decay: 0.05
damping: 0
clip: 1.0
auxiliary_bound: 1000
