# ResNet-18 at an eighth of the width and half the resolution, on 20,000 images.
task: hyper_representation
dataset: {id: cifar10, train_size: 10000, validation_size: 10000}
model: {name: resnet18, width: 8}
steps: 400
eval_every: 100
