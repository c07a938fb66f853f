# The paper's MNIST experiment is small already. This is it at our defaults, with a refit.
task: data_cleaning
dataset: {id: mnist, train_size: 20000, validation_size: 5000, label_noise: 0.5}
model: {name: logistic}
refit: {}
