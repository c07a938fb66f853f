# bros run examples/data_cleaning.yaml --table weights.csv
task: data_cleaning
dataset: {id: digits, label_noise: 0.4}
model: {name: logistic}
rank_ratio: 0.25
