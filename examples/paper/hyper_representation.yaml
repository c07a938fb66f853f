# The paper's appendix E.3. It does not say where the representation ends, so that is our default.
task: hyper_representation
dataset: {id: cifar10, train_size: 45000, validation_size: 5000}
model: {name: resnet18, preset: paper}
rank_ratio: 0.25
steps: 30000
batch_size: 128
eval_every: 500
seed: 42
upper_step: sgd
optimizer: {lower: sgd}
stepsizes: {upper: 0.1, lower: 0.4, auxiliary: 0.1, average: 0.1}
schedule: {upper: cosine, lower: cosine, auxiliary: cosine, warmup_steps: 0}
weight_decay: 0.0005
damping: 0
clip: 20.0
auxiliary_bound: 4000
