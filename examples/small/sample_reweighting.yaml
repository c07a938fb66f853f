# A 0.1M ViT on 600 images of CIFAR-10, with twice the paper's share of wrong labels.
task: sample_reweighting
dataset: {id: cifar10, train_size: 600, validation_size: 600, label_noise: 0.4}
model: {name: vit}
hvp: finite_difference
batch_size: 64
steps: 280
eval_every: 40
