# A 0.1M ViT on 1,000 images of CIFAR-10, with twice the paper's share of wrong labels.
task: sample_reweighting
dataset: {id: cifar10, train_size: 1000, validation_size: 1000, label_noise: 0.4}
model: {name: vit}
hvp: finite_difference
steps: 400
eval_every: 40
