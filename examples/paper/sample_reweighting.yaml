# The paper's appendix E.4. It gives no settings for Z, so those are our defaults, as are the
# augmentations' strengths.
task: sample_reweighting
dataset: {id: cifar100, train_size: 45000, validation_size: 5000, label_noise: 0.2}
model: {name: vit, preset: paper}
rank_ratio: 0.25
steps: 50000
batch_size: 512
eval_every: 500
upper_step: sgd
optimizer: {lower: adamw}
stepsizes: {upper: 0.0001, lower: 0.001}
schedule: {upper: cosine, lower: cosine, warmup_steps: 1500}
weight_decay: 0.08
early_stopping: {min_steps: 12000, patience: 6000, min_improvement: 0.001}
