# bros run examples/hyper_representation.yaml --artifacts out
# python examples/load_representation.py out/representation.safetensors
task: hyper_representation
dataset: {id: digits}
model: {name: resnet18, width: 8, stem_stride: 1}
representation: {stages: 3}
steps: 300
