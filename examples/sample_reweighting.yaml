# bros run examples/sample_reweighting.yaml --table weights.csv
task: sample_reweighting
dataset: {id: digits, label_noise: 0.4}
model: {name: vit, patch_size: 4}
# A mirrored digit is not the same digit.
augmentation: {flip: false}
steps: 600
